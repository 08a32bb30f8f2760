"""The model's checks and causes, on data alone."""

import numpy as np
import pytest

from poisson64 import fixtures
from poisson64.adapters.info import Info
from poisson64.conformance.model import checks
from poisson64.conformance.model.answers import Answer, Cases
from poisson64.conformance.model.causes import Examiner
from poisson64.conformance.model.inputs import generated_thetas
from poisson64.conformance.model.oracle import RESIDUAL, Truth
from poisson64.reference_impl.plain import plain_solver


def cases_with(change):
    answers = {
        case.name: Answer("forward", Truth(case.theta, False, exact_z=case.z), change(case.z))
        for case in fixtures.golden_cases()
    }
    return Cases({"forward": answers}, frozenset(answers))


@pytest.mark.parametrize(("error", "status"), [(0.9e-11, "pass"), (1.1e-11, "fail")])
def test_a_golden_case_keeps_1e_11(error, status):
    assert (
        checks.accuracy(cases_with(lambda z: z * (1 + error)), "forward", "ramp").status == status
    )


def test_a_cause_is_found_without_a_port():
    examiner = Examiner(cases_with(lambda z: z / 10), Info(), Truth)
    assert [finding.id for finding in examiner.explain(["forward"])] == ["scale"]


def test_the_limit_covers_the_worst_residual_and_little_more():
    solver = plain_solver()
    for theta in generated_thetas(12, np.random.default_rng(0)):
        truth = Truth(theta, False)
        response = solver.solve(solver.factor(theta), solver.M.T.toarray())
        worst = RESIDUAL * np.linalg.norm(solver.load) * np.linalg.norm(response, 2)
        beyond_rounding = truth.allowance("forward") - Truth(theta, False, isolated=True).allowance(
            "forward"
        )
        assert worst <= beyond_rounding
        assert np.ptp(np.log(theta)) > 5 or beyond_rounding < 1.3 * worst


def test_inputs_include_uniform_ones_with_extreme_cells_and_the_way_in():
    x = np.log(generated_thetas(120, np.random.default_rng(0)))
    distinct = np.array([len(np.unique(row)) for row in x])
    assert np.any((distinct > 1) & (distinct <= 4) & (abs(x).max(axis=1) > 5))
    mean = fixtures.posterior_summary("log_mean")[0]
    varied = x[distinct == 64]
    assert any(np.corrcoef(row, mean)[0, 1] > 0.6 and row.std() < 1 for row in varied)
