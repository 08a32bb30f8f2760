"""What can be said where no known fault explains the numbers: where the error lies."""

import numpy as np

from poisson64.adapters import PortError
from poisson64.adapters.connection import OPTIONAL
from poisson64.fixtures import Array

from ...results import Finding
from ..oracle import Truth, point_name

_CONTRACTS = {
    "forward": "forward(theta) returns 169 finite numbers",
    "grad_log_posterior": "grad_log_posterior(theta) returns 64 finite numbers",
    "jac_forward": "jac_forward(theta) returns 169 rows of 64 finite numbers",
    "hvp_log_posterior": "hvp_log_posterior(theta, v) returns 64 finite numbers",
    "sample": "sample(theta, n_steps, seed) returns n_steps rows of 64 finite numbers",
}


def broken_call(op: str, error: PortError) -> Finding:
    contract = _CONTRACTS.get(op, f"{op}(theta) returns one finite number")
    first_line = str(error).partition("\n")[0]
    advice = f"mend the port: for any positive θ, {contract}."
    return Finding(f"call-{op}", f"in the port: {first_line}", advice, named=False)


def some_inputs(op: str, theta: Array) -> Finding:
    return Finding(
        "some-inputs",
        f"{op} is right on the golden cases and wrong only for some θ, such as this one, "
        f"which runs from {theta.min():.3g} to {theta.max():.3g}.",
        "look for clipped coefficients, special cases, and a solver that gives up at high "
        "contrast. Samplers do visit such θ.",
        named=False,
    )


def locate(op: str, basic: dict[str, tuple[Truth, Array]], wrong: list[str]) -> Finding:
    right = [name for name in basic if name not in wrong]
    where = f"{op} is wrong on {len(wrong)} of {len(basic)} cases"
    where += f", and right on {', '.join(right[:4])}." if right else "."
    if op == "forward":
        errors = np.array(
            [abs(z - t.z) / t.allowance(op) for t, z in map(basic.__getitem__, wrong)]
        )
        worst = np.minimum(errors, 1e300).mean(axis=0)
        points = np.count_nonzero(worst > max(worst.max() / 1000, min(0.1, worst.max() / 2)))
        where += (
            f" The error is in {points} of 169 values, most in {point_name(int(worst.argmax()))}."
        )
        uniform_is_right = {"ones", "tens"} <= set(right)
        advice = (
            "uniform θ is right, so look at how θ is mapped to the elements."
            if uniform_is_right
            else "compare the element matrix, load, boundary and interpolation with the paper's."
        )
    elif op == "grad_log_posterior":
        advice = "compare its likelihood and prior parts with difference quotients, one by one."
    elif op in OPTIONAL:
        advice = (
            "compare it with that of poisson64.reference_impl. Difference quotients are not "
            "accurate enough to pass."
        )
    else:
        advice = (
            "compare its terms one by one with poisson64.reference_impl: the formula, the data ẑ "
            "and the z behind it."
        )
    return Finding(f"where-{op}", f"{where} No known fault explains it.", advice, named=False)
