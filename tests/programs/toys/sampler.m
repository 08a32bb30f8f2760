function sampler()
    info = struct('sampler', 'unadjusted', 'step_size', 0.5);
    poisson64_serve(info, struct('sample_from', @sample_from, 'warm_up', @warm_up));
end

function [x, settings] = warm_up(target, x, normals, uniforms)
    x(1) = target.value(x);
    settings = struct('seed', [1.5; -Inf; 3], 'inflation', 0.25);
end

function states = sample_from(t, x, n_steps, normals, uniforms, settings)
    [value, grad] = t.value_and_grad(x);
    [values, grads] = t.value_and_grad([x, [NaN; 5; 6]]);
    coarse = t.coarser();
    jacobian = t.jacobian(x);
    jacobians = t.jacobian([0 * x, x]);
    residual = t.residual(x);
    if x(1) < 0, randi(9); end
    states = [value, t.log_prior(x), t.log_likelihood(x)
              grad'
              coarse.value(x), t.prior_mean, t.prior_sd
              (jacobian(2, :) + jacobians(2, :, 2)) / 2
              t.hvp(x, grad)'
              values, grads(3, 2)
              settings.seed'
              normals(1), uniforms(1), settings.inflation
              residual(2), numel(residual), n_steps]';
end
