function port()
    operations.log_prior = @(theta) error('it "broke"');
    operations.jac_forward = @(theta) (1:169)' * theta';
    operations.hvp_log_posterior = @(theta, v) theta + v;
    operations.sample = @(starts, n_steps, seed) starts .* reshape(seed + (1:n_steps), 1, 1, []);
    poisson64_serve(struct('name', 'a "toy" \', 'sampler', 'ensemble', 'walkers', 3), operations);
end
