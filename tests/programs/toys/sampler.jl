include("poisson64.jl")
using .Poisson64
const P = Poisson64

warm_up(target, x, rng) = [target(x); x[2:end]], (seed=[1.5, -Inf, 3], inflation=0.25, ε=[1 2; 3 4])

function sample_from(t, x, n_steps, rng; seed, inflation, ε)
    @assert ε == [1 2; 3 4]
    value, grad = value_and_grad(t, x)
    values, grads = value_and_grad(t, [x [NaN, 5, 6]])
    residual = P.residual(t, x)
    x[1] < 0 && rand(rng, 1:9)
    return [
        [value, P.log_prior(t, x), P.log_likelihood(t, x)],
        grad,
        [coarser(t)(x), t.prior_mean, t.prior_sd],
        (P.jacobian(t, x)[2, :] + P.jacobian(t, [zero(x) x])[2, :, 2]) / 2,
        P.hvp(t, x, grad),
        [values; grads[3, 2]],
        seed,
        [randn(rng, 1); rand(rng, 1); inflation],
        [residual[2], length(residual), n_steps],
    ]
end

P.serve((sampler="unadjusted", step_size=0.5), (; sample_from, warm_up))
