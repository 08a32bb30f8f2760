# A sampler in Julia, which needs no solver. `poisson64 init julia --sampler` writes it.
#
#     poisson64 check "cmd:julia sampler.jl"
include("poisson64.jl")
using .Poisson64

# YOUR SAMPLER HERE: each column is the state after a step, without the start. This is MALA.
# Draw from `rng`, so that the suite can supply the numbers.
# poisson64.jl has the target's other functions. The settings of a warm_up come as keywords.
function sample_from(target, x, n_steps, rng; h=0.02)
    states = zeros(target.dim, n_steps)
    here, slope = value_and_grad(target, x)
    for step in 1:n_steps
        noise = randn(rng, target.dim)
        y = x + h * (noise + h / 2 * slope)
        there, new_slope = value_and_grad(target, y)
        back = noise + h / 2 * (slope + new_slope)  # Minus the noise from y to x.
        log_hastings = (sum(abs2, noise) - sum(abs2, back)) / 2
        if log(rand(rng)) < there - here + log_hastings
            x, here, slope = y, there, new_slope
        end
        states[:, step] = x
    end
    return states
end

# For NUTS or a slice sampler, say "markov".
Poisson64.serve((name="MALA in Julia", sampler="metropolis"), (; sample_from))
