# A port in Julia. `poisson64 init julia` writes it, with the measurements in z_hat.txt.
#
#     poisson64 check "cmd:julia port.jl"
include("poisson64.jl")

const Z_HAT = parse.(Float64, readlines(joinpath(@__DIR__, "z_hat.txt")))
const SIGMA, WIDTH = 0.05, 0.0725
const N, REACH = 31 * 31, 32  # Inner nodes, x fastest, and how far apart two neighbours can be.
const LOAD = fill(10 / 32^2, 31, 31)
const LOCAL = [4 -1 -1 -2; -1 4 -2 -1; -1 -2 4 -1; -2 -1 -1 4] / 6
# The weight of each inner node in each measurement, along one axis.
const HATS = [max(0.0, 1 - abs(32point / 14 - node)) for point in 1:13, node in 1:31]
const BAND = zeros(REACH + 1, N + REACH)  # BAND[1 + d, p] couples the nodes p and p + d.

cell(x, y) = 8 * (y ÷ 4) + x ÷ 4 + 1  # Of the element with the lower left corner (x, y).

"Solve A(θ) u = source on the inner nodes, as u[x, y], by Gaussian elimination within the band."
function solve(θ, source)
    band = fill!(BAND, 0)
    for y in 1:31, x in 1:31
        p = 31 * (y - 1) + x
        sw, se, nw, ne = θ[cell(x - 1, y - 1)], θ[cell(x, y - 1)], θ[cell(x - 1, y)], θ[cell(x, y)]
        band[1, p] = 2 * (sw + se + nw + ne) / 3
        x < 31 && (band[2, p] = -(se + ne) / 6)
        y == 31 && continue
        x > 1 && (band[31, p] = -nw / 3)
        band[32, p] = -(nw + ne) / 6
        x < 31 && (band[33, p] = -ne / 3)
    end
    u = [vec(source); zeros(REACH)]
    @inbounds for p in 1:N, d in 1:REACH
        factor = band[1+d, p] / band[1, p]
        @simd ivdep for r in d:REACH
            band[1+r-d, p+d] -= factor * band[1+r, p]
        end
        u[p+d] -= factor * u[p]
    end
    for p in N:-1:1
        u[p] = (u[p] - sum(band[1+d, p] * u[p+d] for d in 1:REACH)) / band[1, p]
    end
    return reshape(u[1:N], 31, 31)
end

measure(u) = vec(HATS * u' * HATS')  # From z[y, x].

# YOUR SOLVER HERE: 64 coefficients with x fastest -> 169 measurements with y fastest.
forward(θ) = measure(solve(θ, LOAD))

log_prior(θ) = -sum(abs2, log.(θ)) / 8
log_likelihood(θ) = -sum(abs2, forward(θ) - Z_HAT) / (2 * SIGMA^2)
log_posterior(θ) = log_prior(θ) + log_likelihood(θ)

"By the adjoint."
function grad_log_posterior(θ)
    u = solve(θ, LOAD)
    residual = reshape(Z_HAT - measure(u), 13, 13) / SIGMA^2
    adjoint = solve(θ, HATS' * residual' * HATS)
    corner(v, x, y, a) = get(v, (x + (a - 1) % 2, y + (a - 1) ÷ 2), 0.0)  # The boundary has zeros.
    gradient = -log.(θ) ./ 4θ
    for y in 0:31, x in 0:31, a in 1:4, b in 1:4
        gradient[cell(x, y)] -= corner(adjoint, x, y, a) * LOCAL[a, b] * corner(u, x, y, b)
    end
    return gradient
end

# YOUR SAMPLER HERE: each column is the state after a step, without the start.
# Draw from `rng`, so that the suite can supply the numbers.
function sample(θ, n_steps, rng)
    states = zeros(64, n_steps)
    density = log_posterior(θ)
    for step in 1:n_steps
        ξ = WIDTH * randn(rng, 64)
        trial = θ .* exp.(ξ)
        trial_density = log_posterior(trial)
        log_hastings = sum(ξ)
        if log(rand(rng)) < trial_density - density + log_hastings
            θ, density = trial, trial_density
        end
        states[:, step] = θ
    end
    return states
end

# Delete what your port lacks. For MALA, pCN, HMC and the like, say "metropolis".
Poisson64.serve(
    (name="Julia starter", sampler="paper_mh", proposal_sigma=WIDTH),
    (; forward, log_prior, log_likelihood, log_posterior, grad_log_posterior, sample),
)
