function sampler()
% A sampler in MATLAB, which needs no solver. `poisson64 init matlab --sampler` writes it.
%
%     poisson64 check "cmd:octave-cli --quiet --norc --eval sampler"
%     poisson64 check "cmd:matlab -batch sampler"

    % For NUTS or a slice sampler, say 'markov'.
    info = struct('name', 'MALA in MATLAB', 'sampler', 'metropolis');
    poisson64_serve(info, struct('sample_from', @sample_from));
end

function states = sample_from(target, x, n_steps, normals, uniforms, settings)
% YOUR SAMPLER HERE: each column is the state after a step, without the start. This is MALA.
% normals(n) and uniforms(n) draw a column of n, as randn(n, 1) and rand(n, 1) do.
% poisson64_serve.m has the target's other functions. The settings are those of a warm_up, if any.
    h = 0.02;
    states = zeros(target.dim, n_steps);
    [here, slope] = target.value_and_grad(x);
    for step = 1:n_steps
        noise = normals(target.dim);
        y = x + h * (noise + h / 2 * slope);
        [there, new_slope] = target.value_and_grad(y);
        back = noise + h / 2 * (slope + new_slope);  % Minus the noise from y to x.
        log_hastings = (noise' * noise - back' * back) / 2;
        if log(uniforms(1)) < there - here + log_hastings
            x = y;
            here = there;
            slope = new_slope;
        end
        states(:, step) = x;
    end
end
