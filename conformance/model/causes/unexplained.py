"""What can be said where no known fault explains the numbers: where the error lies."""

import numpy as np

from poisson64.adapters import PortError
from poisson64.adapters.operations import DERIVATIVES, contract
from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ...results import Finding
from ..oracle import HUGE_CONSTANT, Truth, point_name
from ..shrinking import in_words
from .clues import SMALL_ERROR
from .parts import PRIOR, Part

_LISTED = 8  # Cells in a message. That is a row or a column of them.


def broken_call(op: str, error: PortError) -> Finding:
    first_line = str(error).partition("\n")[0]
    advice = f"mend the port: for any positive θ, {contract(op)}."
    return Finding.of(f"call-{op}", f"in the port: {first_line}", advice)


def huge_constant(op: str, basic: dict[str, tuple[Truth, Array]]) -> Finding | None:
    """If all answers are so large, and so alike, that the density is lost in their last digits."""
    values = np.array([value for _, value in basic.values()])
    if not len(values) or abs(values).min() < HUGE_CONSTANT or np.ptp(values) > abs(values).min():
        return None
    hidden = "always returns" if np.ptp(values) == 0 else "loses its digits beside the constant"
    return Finding.of("huge-constant", f"{op} {hidden} {values[0]:.3g}.")


def some_inputs(op: str, theta: Array) -> Finding:
    return Finding.of(
        "some-inputs",
        f"{op} is right on the golden cases and wrong only for some θ, such as where "
        f"{in_words(theta)}.",
    )


def locate(
    op: str, basic: dict[str, tuple[Truth, Array]], wrong: list[str], part: Part | None = None
) -> Finding:
    """Say where the error lies. `part` is the part of a derivative that it was traced to."""
    right = [name for name in basic if name not in wrong]
    where = f"{op} is wrong on {len(wrong)} of {len(basic)} cases"
    where += f", and right on {', '.join(right[:4])}." if right else "."
    if op == "forward":
        errors = np.array(
            [abs(z - t.z) / t.allowance(op) for t, z in map(basic.__getitem__, wrong)]
        )
        worst = np.minimum(errors, 1e300).mean(axis=0)
        noticeable = max(worst.max() / 1000, min(0.1, worst.max() / 2))  # Only for the message.
        points = np.count_nonzero(worst > noticeable)
        where += (
            f" The error is in {points} of 169 values, most in {point_name(int(worst.argmax()))}."
        )
        size = max(t.error(op, z) for t, z in map(basic.__getitem__, wrong))
        if size < SMALL_ERROR:
            advice = (
                f"the error is at most {size:.0e}, so look for a constant with wrong or too few "
                "digits, such as a Gauss point or weight, and at the solver's tolerance."
            )
        elif {"ones", "tens"} <= set(right):
            advice = "uniform θ is right, so look at how θ is mapped to the elements."
        else:
            advice = (
                "compare the element matrix, load, boundary and interpolation with the paper's."
            )
    elif op in DERIVATIVES:
        where, advice = _of_a_derivative(op, [basic[name] for name in wrong], part, where)
    else:
        advice = (
            "compare its terms one by one with poisson64.reference_impl: the formula, the data ẑ "
            "and the z behind it."
        )
    return Finding.of(f"where-{op}", f"{where} No known fault explains it.", advice)


def _of_a_derivative(
    op: str, answers: list[tuple[Truth, Array]], part: Part | None, where: str
) -> tuple[str, str]:
    """Add the entries and the part that are wrong, and give the next step."""
    is_wrong = np.zeros(N_THETA, bool)
    for truth, observed in answers:
        gap = abs(observed - truth.value(op)) * (1 if truth.in_logs else truth.theta)
        by_cell = gap.reshape(-1, N_THETA).max(axis=0)
        is_wrong |= by_cell > min(truth.allowance(op), by_cell.max() / 2)
    cells = np.flatnonzero(is_wrong)
    if 0 < len(cells) <= N_THETA / 2:
        listed = ", ".join(map(str, cells[:_LISTED])) + (", …" if len(cells) > _LISTED else "")
        where += f" Only the derivatives by {len(cells)} of the 64 cells are wrong: {listed}."
    advice = "compare it with that of poisson64.reference_impl."
    if part:
        where, advice = f"{where} {part.clues}", part.advice
    size = max(truth.error(op, observed) for truth, observed in answers)
    if size < SMALL_ERROR and len(cells) > N_THETA / 2 and part is not PRIOR:
        advice += (
            f" The error is at most {size:.0e}, as from difference quotients or a loose solver. "
            "Neither is accurate enough to pass."
        )
    return where, advice
