"""The solvers against the baseline: a precomputed assembly map and LAPACK's banded Cholesky."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve

from poisson64 import fixtures
from poisson64 import reference_impl as reference
from poisson64.reference_impl.fast import FastSolver
from poisson64.reference_impl.plain import A_LOCAL, plain_solver

from .timing import print_table, take_turns


def peers():
    """The baseline and spsolve, each with assembly reduced to one sparse product."""
    mesh = plain_solver()
    i, j, cell, value = np.broadcast_arrays(
        mesh.element_nodes[:, :, None],
        mesh.element_nodes[:, None],
        mesh.element_cell[:, None, None],
        A_LOCAL,
    )
    inner = (i < 961) & (j < 961)
    low = inner & (j <= i)
    to_band = sparse.csc_array((value[low], ((32 * j + i)[low], cell[low])), (33 * 961, 64))
    entries, slot = np.unique((961 * j + i)[inner], return_inverse=True)
    to_entries = sparse.csr_array((value[inner], (slot, cell[inner])))
    pattern = sparse.csc_array((np.ones(len(entries)), (entries % 961, entries // 961)))

    def baseline(theta):
        band = (to_band @ theta).reshape(961, 33).T
        return mesh.M @ lapack.dpbsv(band, mesh.load, lower=1, overwrite_ab=1)[1]

    def superlu(theta):
        pattern.data = to_entries @ theta
        return mesh.M @ spsolve(pattern, mesh.load)

    return baseline, superlu


def main():
    bank, one_core, plain = fixtures.posterior_draws(), FastSolver(threads=1), plain_solver()
    few, (baseline, superlu) = bank[:32], peers()
    for peer in (baseline, superlu):
        np.testing.assert_allclose(peer(few[0]), reference.forward(few[0]), rtol=1e-8)

    def each(solve):
        return len(few), lambda: [solve(theta) for theta in few]

    rivals = {
        "baseline": each(baseline),
        "SciPy `spsolve`": each(superlu),
        "plain solver": each(lambda theta: plain.forward(theta[None])),
        "tuned, one θ": each(reference.forward),
        "tuned, one θ, gradient": each(reference.grad_log_posterior),
        "tuned, one θ, Jacobian": each(reference.jac_forward),
        "tuned, one θ, Hessian times a vector": each(lambda t: reference.hvp_log_posterior(t, t)),
        "tuned, batch": (256, lambda: one_core.forward(bank[:256])),
        "tuned, batch, gradient": (256, lambda: one_core.forward_and_gradient(bank[:256])),
        **{
            f"tuned, batch, mesh {mesh}": (256, partial(FastSolver(1, mesh).forward, bank[:256]))
            for mesh in (16, 8)
        },
        "tuned, batch, all cores": (4096, lambda: reference.forward(bank[:4096])),
    }
    seconds = take_turns({name: call for name, (_, call) in rivals.items()}, 60)
    seconds = {name: values / rivals[name][0] for name, values in seconds.items()}
    print_table(
        ["Solver", "µs for one θ", "Speed over the baseline"],
        [
            [
                name,
                f"{np.median(values) * 1e6:.1f}",
                f"{np.median(seconds['baseline'] / values):.3g}×",
            ]
            for name, values in seconds.items()
        ],
    )
    for name in ("tuned, one θ", "tuned, batch"):
        ratio = np.median(seconds[f"{name}, gradient"] / seconds[name])
        print(f"{name}: a gradient costs {ratio:.2f} forward solves")
    for name, unit in (("Jacobian", ""), ("Hessian times a vector", ", gradient")):
        ratio = np.median(seconds[f"tuned, one θ, {name}"] / seconds[f"tuned, one θ{unit}"])
        print(f"A {name} costs {ratio:.2f} times a {unit.strip(', ') or 'forward solve'}")
    for name in ("tuned, batch, mesh 16", "tuned, batch, mesh 8"):
        print(f"{name}: {np.median(seconds['tuned, batch'] / seconds[name]):.1f}× cheaper than 32")


if __name__ == "__main__":
    main()
