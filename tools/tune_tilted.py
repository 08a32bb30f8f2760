"""Tune `tilted_hmc` from scratch, and rewrite `reference_impl/samplers/tilted.npz`.

It starts from a short run of `hmc`. The paper's table of means takes no part.
"""

from dataclasses import asdict, replace

import numpy as np
from scipy import integrate, linalg, ndimage, optimize, special

from poisson64.reference_impl import LogThetaPosterior
from poisson64.reference_impl.model import best_solver
from poisson64.reference_impl.problem import MIRROR, N_THETA, SIGMA_PRIOR, posterior_gradient
from poisson64.reference_impl.samplers import splines, tilted, umbrella
from poisson64.reference_impl.samplers.hamiltonian import FORCE, THETA, TILT, Y
from poisson64.reference_impl.samplers.tilted import mirrored_mean

CHAINS, SEED = 64, 0
ROUNDS = [400, 600, 1000, 2000, 2000, 8000]  # Trajectories of each chain.
FIRST_RESCALED = 2  # From this round on, the control variates are known well enough for that.
STEP = 0.02
GRID = np.arange(-12, 30, STEP)  # Of ln θ.
BIN, FEWEST_IN_A_BIN = 0.1, 150
HEAVY = 18  # Nats. Pinned in its tail, a cell costs 15 at most, or else 24 or more.
LEAST_TAIL = 0.08  # Of a heavy cell's mean. It makes the chains visit a tail that they have missed.
RIDGE = 0.003
TRANSPOSED = np.arange(9).reshape(3, 3).T.ravel()


def tail_costs(starts):
    """How far the largest log density falls if a cell is pinned at e⁸, and the solves it took.

    This finds the tail of θ₆₃, which no pilot run meets.
    """
    posterior = LogThetaPosterior()

    def negative(x):
        return [-part for part in posterior.value_and_grad(x)]

    def highest(pinned):
        bounds = [(8, 8) if k == pinned else (None, None) for k in range(N_THETA)]
        return -min(optimize.minimize(negative, x, jac=True, bounds=bounds).fun for x in starts)

    costs = highest(None) - np.array([*map(highest, range(N_THETA))])
    return np.minimum(costs, costs[MIRROR]), posterior.evaluations


def conditional_moments(x, g, weight):
    """E[g | x] and E[g² | x] on GRID. Beyond the draws, g = ∂ ln L/∂x falls off like 1/θ."""
    bins = ((x - GRID[0]) / BIN).astype(int)
    groups, count, label = np.zeros(bins.max() + 1, int), 0, 0
    for n, size in enumerate(np.bincount(bins)):
        groups[n], count = label, count + size
        if count >= FEWEST_IN_A_BIN:
            count, label = 0, label + 1
    groups = np.minimum(groups, label - 1)[bins]
    total = np.bincount(groups, weight)
    at, mean, square = (np.bincount(groups, weight * v) / total for v in (x, g, g * g))
    decay = np.exp(np.minimum(at[-1] - GRID, 0))
    return np.interp(GRID, at, mean) * decay, np.interp(GRID, at, square) * decay**2


def log_stein_solution(mean_gradient, is_heavy):
    """ln ψ on GRID, where ψ(x) = ∫ₓ^∞ (θ/m - 1) p dx′ / p(x), p is the marginal and m = E θ."""
    # The score of a marginal is the conditional mean of the joint score.
    log_p = integrate.cumulative_trapezoid(posterior_gradient(GRID, mean_gradient), GRID, initial=0)
    p, theta = np.exp(log_p := np.maximum(log_p - log_p.max(), -600)), np.exp(GRID)
    excess = (theta * p.sum() / (theta @ p) - 1) * p
    # The integral over all x is zero, so either side may be summed. The one that is small is.
    above = np.cumsum(excess[::-1])[::-1] - excess / 2
    above = np.where(excess > 0, above, excess / 2 - np.cumsum(excess))
    if is_heavy:  # Where the likelihood is flat, θ p is normal about ln θ = 8.
        least = LEAST_TAIL * p.sum() * special.ndtr((8 - GRID) / SIGMA_PRIOR)
        above = np.maximum(above, least * (excess > 0))
    return np.log(above * STEP + 1e-300) - log_p


def cell_splines(x, g, weight, is_heavy):
    """One cell's ln θ and ln [ψ (1 + θ/50)^-0.3] at the knots, with dy/dx = √(E[g² | x] + ¼)."""
    mean, square = conditional_moments(x, g, weight)
    stretch = ndimage.gaussian_filter1d(np.sqrt(square + SIGMA_PRIOR**-2), 5, mode="nearest")
    y = integrate.cumulative_trapezoid(stretch, GRID, initial=0)
    y -= np.interp(np.average(x, weights=weight), GRID, y)
    damping = tilted.DAMPING_POWER * np.log1p(np.exp(GRID) / tilted.DAMPING_FROM)
    log_term = log_stein_solution(mean, is_heavy) + np.log(stretch) - damping
    at = np.interp(splines.KNOTS, y, GRID)
    at += np.minimum(splines.KNOTS - y[0], 0) / stretch[0]
    at += np.maximum(splines.KNOTS - y[-1], 0) / stretch[-1]
    term = np.interp(at.clip(x.min(), 16 if is_heavy else x.max()), GRID, log_term)
    # The end pieces go on for ever, so they must be straight, and for the term flat.
    at[:4], at[-4:] = np.linspace(at[0], at[3], 4), np.linspace(at[-4], at[-1], 4)
    term[:4], term[-4:] = term[3], term[-4]
    return at, term


def fitted(theta, weight, is_heavy, log_scale):
    """The coordinates, tilt, mass matrix and hats, from states with their weights under π."""
    solver, x = best_solver(), np.log(theta)
    g = theta * solver.forward_and_gradient(theta)[1]
    cells = [
        cell_splines(
            x[:, [k, m]].T.ravel(), g[:, [k, m]].T.ravel(), np.tile(weight, 2), is_heavy[k]
        )
        for k, m in enumerate(MIRROR)
    ]
    log_theta, log_term = map(np.array, zip(*cells, strict=True))
    tuning = tilted.Tuning(log_theta, log_term + log_scale[:, None], None, None, None)
    points = tuning.point(tuning.to_y(x[:: 1 + len(x) // 30_000]), solver)
    spread, curvature = (
        np.cov(np.r_[points[:, columns], points[:, columns][:, MIRROR]].T) for columns in (Y, FORCE)
    )
    # The geometric mean of Cov(y) and Cov(∇)⁻¹, scaled to a mean curvature of 1.
    inverse_mass = (linalg.inv(curvature) @ linalg.sqrtm(curvature @ spread)).real
    inverse_mass *= N_THETA / np.trace(inverse_mass @ curvature)
    low, high = np.quantile(np.r_[points[:, Y], points[:, Y][:, MIRROR]], [0.002, 0.9997], axis=0)
    hats = np.array([low, (high - low) / (tilted.HATS - 1)])
    return replace(tuning, root=np.linalg.cholesky(inverse_mass), hats=hats)


def control_weights(sums, terms):
    """Ridge regression of each block's error on its Stein terms, and the c that each cell keeps."""
    mass, theta = sums[:, 0], sums[:, 1]
    mean = mirrored_mean(theta.sum(axis=0)) / mass.sum(axis=0)
    errors, mirrored = theta - mean * mass, terms[:, MIRROR][..., TRANSPOSED]
    weights, left = [], []
    for k, m in enumerate(MIRROR):
        design = np.r_[tilted.features(terms, k), tilted.features(mirrored, k)].astype(float)
        target, gram = np.r_[errors[:, k], errors[:, m]], design.T @ design
        ridge = RIDGE * np.diag(np.diag(gram) + 1e-30)
        weights.append(np.linalg.solve(gram + ridge, design.T @ target))
        left.append(np.var(np.mean(np.split(target - design @ weights[-1], 2), axis=0)))
    return np.array(weights), tilted.BLOCK * tilted.LEAPS * np.array(left) / (
        mean * mass.mean()
    ) ** 2


def pilot(theta, steps, rng, tuning):
    """The states, and by block the sums and the Stein terms."""
    found = [
        (states.reshape(-1, states.shape[-1]).astype("f4"), sums.swapaxes(0, 1), terms.astype("f4"))
        for states, sums, terms in tilted.blocks(theta, steps, rng, best_solver(), tuning)
    ]
    return [np.concatenate(part) for part in zip(*found, strict=True)]


def main():
    rng, solver, visits = np.random.default_rng(SEED), best_solver(), []
    theta = np.tile(np.exp(umbrella.shipped_tuning().centre), (CHAINS, 1))
    burn_in = umbrella.advance(theta, 15, rng, solver)
    first = umbrella.advance(burn_in.theta[-1], 100, rng, solver, None, visits)
    theta, weight = map(np.concatenate, zip(*visits, strict=True))
    costs, spent = tail_costs(np.log(theta[[0, -1]]))
    spent += burn_in.evaluations.sum() + first.evaluations.sum()
    log_scale = np.zeros(N_THETA)
    for n, steps in enumerate(ROUNDS):
        tuning = fitted(theta, weight, costs < HEAVY, log_scale)
        states, sums, terms = pilot(theta[-CHAINS:], steps, rng, tuning)
        spent += len(theta) + CHAINS * steps * tilted.LEAPS
        theta, weight = states[:, THETA].astype(float), 1 / states[:, TILT].astype(float)
        if n >= FIRST_RESCALED:
            # A cell's error falls as its share of the time grows, so the two should be equal.
            weights, c = control_weights(sums, terms)
            share = mirrored_mean(np.mean((states[:, tilted.TERM] * weight[:, None]) ** 2, axis=0))
            log_scale += np.log(c / c.sum() / share).clip(-1.5, 1.5) / 2 * (costs < HEAVY)
            print(f"After {spent:.3g} solves, c is about {c.sum():.0f} on the pilot.", flush=True)
    arrays = asdict(replace(tuning, weights=weights))
    np.savez_compressed(tilted.TUNING_FILE, **arrays)


if __name__ == "__main__":
    main()
