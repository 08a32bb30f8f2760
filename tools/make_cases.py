"""Rewrite `fixtures/data/golden.json` and `hard.json`: `make fixtures`."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from poisson64 import fixtures
from poisson64.fixtures import Array
from poisson64.reference_impl.precise import exact
from poisson64.reference_impl.problem import N_THETA, theta_hat

DATA = Path(__file__).parents[1] / "fixtures" / "data"
SEED = 64
METHOD = (
    "Iterative refinement with residuals in exact fractions, until the correction is below 1e-30;"
    f" logarithms to 40 digits. Random inputs: NumPy's default generator with seed {SEED}."
)
Inputs = Iterator[tuple[str, str, Array]]


def golden() -> Inputs:
    yield "ones", "A wrong load, mesh or measurement grid, whatever the order.", np.ones(N_THETA)
    yield "tens", "A coefficient that is ignored, or taken as its log.", np.full(N_THETA, 10.0)
    yield "ramp", "Any mistake in the order of theta or z.", np.arange(1.0, N_THETA + 1)
    rng = np.random.default_rng(SEED)
    for n in range(1, 8):
        yield f"random-{n}", "Faults that regular inputs hide.", 10 ** rng.uniform(-1, 1, N_THETA)


def hard() -> Inputs:
    yield "theta-hat", "Data made with the 32x32 model, which would fit exactly here.", theta_hat()
    means, _ = fixtures.published_means()
    yield "posterior-mean", "Coefficients clipped to a range such as [0.1, 10].", means
    bank = fixtures.posterior_draws()
    for n in range(3):
        yield f"posterior-draw-{n + 1}", "Solvers that fail where samplers go.", bank[n]
    excursion = bank[bank[:, 18].argmax()]
    yield "excursion", "Solvers that fail when the soft cell 18 turns stiff.", excursion
    row, column = np.divmod(np.arange(N_THETA), 8)
    board = np.where((row + column) % 2, 100.0, 0.01)
    yield "checkerboard", "Coefficients averaged across cells; capped iterations.", board
    island = np.where((abs(row - 3) <= 1) & (abs(column - 4) <= 1), 1e4, 1.0)
    yield "stiff-island", "Boundary values set by a penalty; loose solvers.", island
    for cell, value in ((1, 10.0), (7, 0.01), (26, 0.1), (62, 100.0)):
        bump = np.where(np.arange(N_THETA) == cell, value, 1.0)
        yield f"bump-{cell}", f"Cell {cell} misplaced, or off by one element.", bump


def document(inputs: Inputs) -> str:
    """JSON with one case to a line."""
    cases = []
    for name, catches, theta in inputs:
        z, prior, likelihood = exact(theta)
        case = {"name": name, "catches": catches, "log_prior": prior, "log_likelihood": likelihood}
        cases.append(json.dumps(case | {"theta": theta.tolist(), "z": z.tolist()}))
    head = {"$schema": "../schemas/cases.schema.json", "format_version": 1, "method": METHOD}
    return json.dumps(head)[:-1] + ', "cases": [\n' + ",\n".join(cases) + "\n]}\n"


if __name__ == "__main__":
    for name, inputs in (("golden", golden()), ("hard", hard())):
        (DATA / f"{name}.json").write_text(document(inputs), encoding="utf-8")
