"""Draw both cases of the paper's one-dimensional benchmark: `python one_dimensional.py out.png`."""

import sys

import numpy as np
from matplotlib.figure import Figure

from poisson64.reference_impl.one_dimensional import TwoCellPosterior, solution


def main(path):
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    exact, *panels = figure.subplots(1, 3)
    x, points = np.linspace(0, 1, 201), [0.25, 0.75]
    exact.plot(x, solution([0.1, 1], x), "-", points, solution([0.1, 1], points), "o")
    exact.set(title="The solution for θ = (0.1, 1)", xlabel="x", ylabel="u")

    views = {0.01: [(0.08, 0.12), (0.7, 1.5)], 0.1: [(0.02, 0.7), (0.1, 20)]}
    for panel, (sigma, view) in zip(panels, views.items(), strict=True):
        posterior = TwoCellPosterior(sigma)
        nodes, weights = posterior.quadrature()
        print(f"σ = {sigma}: mean of ln θ = {np.tensordot(weights, np.log(nodes), 2).round(4)}")
        grid = np.meshgrid(*(np.linspace(*ends, 400) for ends in view))
        density = np.exp(posterior.log_density(np.stack(grid, axis=-1)))
        panel.contourf(*grid, density, 20, cmap="Blues")
        panel.set(title=f"The posterior for σ = {sigma}", xlabel="θ₀", ylabel="θ₁")
    figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "one_dimensional.png")
