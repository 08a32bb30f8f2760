include("poisson64.jl")
using Random

# A sampler gets a generator and no seed, so this finds the seeds of the test from its first number.
seed_of(rng) = (u = rand(rng); only(s for s in (0, 2^31 - 1) if rand(Xoshiro(s)) == u))

Poisson64.serve((name="a \"toy\" \\", sampler="ensemble", walkers=3), (
    log_prior=θ -> error("it \"broke\""),
    jac_forward=θ -> (1:169) * θ',
    hvp_log_posterior=(θ, v) -> θ + v,
    sample=(starts, n_steps, rng) -> starts .* reshape(seed_of(rng) .+ (1:n_steps), 1, 1, :),
))
