function port()
% A port in MATLAB. `poisson64 init matlab` writes it, with the measurements in z_hat.txt.
%
%     poisson64 check "cmd:octave-cli --quiet --norc --eval port"
%     poisson64 check "cmd:matlab -batch port"

    % For MALA, pCN, HMC and the like, say 'metropolis'.
    info = struct('name', 'MATLAB starter', 'sampler', 'paper_mh', 'proposal_sigma', width());
    % Delete the lines for what your port lacks. theta is a column of 64.
    operations.forward = @forward;
    operations.log_prior = @log_prior;
    operations.log_likelihood = @log_likelihood;
    operations.log_posterior = @log_posterior;
    operations.grad_log_posterior = @grad_log_posterior;
    operations.sample = @sample;
    poisson64_serve(info, operations);
end

function value = width()
    value = 0.0725;
end

function weights = hats()
% The weight of each inner node in each measurement, along one axis.
    weights = max(0, 1 - abs((1:13)' * 32 / 14 - (1:31)));
end

function [u, A, rows, columns, assembly] = solve(theta)
    persistent kept
    if isempty(kept)
        % Inner nodes are numbered with x fastest. Each column of `corners` is one element.
        nodes = zeros(33);
        nodes(2:32, 2:32) = reshape(1:961, 31, 31);
        [x, y] = ndgrid(0:31);
        corners = nodes(1 + 33 * y(:)' + x(:)' + [0; 1; 33; 34]);
        i = repmat(corners, 4, 1);
        j = kron(corners, ones(4, 1));
        cells = repmat(1 + 8 * floor(y(:)' / 4) + floor(x(:)' / 4), 16, 1);
        local = repmat([4 -1 -1 -2 -1 4 -2 -1 -1 -2 4 -1 -2 -1 -1 4]' / 6, 1, 1024);
        inner = i & j;
        [entries, ~, slots] = unique([j(inner), i(inner)], 'rows');
        % The last leads from theta to the entries of A.
        kept = {entries(:, 2), entries(:, 1), sparse(slots, cells(inner), local(inner))};
        spparms('bandden', 0);  % Let \ use its banded solver.
    end
    [rows, columns, assembly] = kept{:};
    A = sparse(rows, columns, assembly * theta);
    u = A \ (ones(961, 1) * 10 / 32^2);
end

function z = measure(u)
    H = hats();
    z = reshape(H * reshape(u, 31, 31)' * H', [], 1);  % From z(y, x).
end

function z = forward(theta)
% YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
    z = measure(solve(theta));
end

function values = z_hat()
    persistent kept
    if isempty(kept), kept = load('z_hat.txt'); end
    values = kept;
end

function value = log_prior(theta)
    value = -sum(log(theta) .^ 2) / 8;
end

function value = log_likelihood(theta)
    value = -sum((forward(theta) - z_hat()) .^ 2) / (2 * 0.05^2);
end

function value = log_posterior(theta)
    value = log_prior(theta) + log_likelihood(theta);
end

function gradient = grad_log_posterior(theta)
% By the adjoint.
    [u, A, rows, columns, assembly] = solve(theta);
    residual = reshape(z_hat() - measure(u), 13, 13) / 0.05^2;
    adjoint = A \ reshape(hats()' * residual' * hats(), [], 1);
    gradient = -log(theta) ./ (4 * theta) - assembly' * (adjoint(rows) .* u(columns));
end

function states = sample(theta, n_steps, seed, normals, uniforms)
% YOUR SAMPLER HERE: each column is the state after a step, without the start.
% normals(n) and uniforms(n) draw a column of n, as randn(n, 1) and rand(n, 1) do. All four are seeded.
    states = zeros(64, n_steps);
    density = log_posterior(theta);
    for step = 1:n_steps
        xi = width() * normals(64);
        trial = theta .* exp(xi);
        trial_density = log_posterior(trial);
        log_hastings = sum(xi);
        if log(uniforms(1)) < trial_density - density + log_hastings
            theta = trial;
            density = trial_density;
        end
        states(:, step) = theta;
    end
end
