"""Faults that show in a live sampler and in its saved draws alike, in the words for them."""

from dataclasses import dataclass

from ..results import Finding

# Derived: a change in ln θ below this may be the start coming back in printf's six digits.
SMALLEST_MOVE = 1e-4

ACCEPT_FIX = Finding.of("tempered").fix
DECLARE = (
    'A sampler other than the paper\'s must declare sampler = "markov" in INFO, or "metropolis", '
    '"adaptive" or "ensemble".'
)
NO_PRIOR = 1e-3  # Judgement: a power of the prior below this is zero.
_NEAR_LN_10 = 1.9, 2.8  # Judgement: how well a fitted power knows ln 10 = 2.3.


@dataclass(frozen=True)
class Fault:
    """A wrong target: as a cause, and as the words after "as if" while it is only a symptom."""

    finding: Finding
    as_if: str


SAMPLES_PRIOR = Fault(
    Finding.of("samples-prior"),
    "the likelihood were left out",
)


def near(power: float) -> str:
    """With digits enough to tell it from 1."""
    digits = next((n for n in range(2, 7) if abs(power - 1) > 5 * 10.0**-n), 7)
    return f"{power:.{digits}f}"


def hastings(power: float) -> Fault:
    what, rest = {
        0: (
            "missing",
            " (or, what is the same, the Jacobian of ln θ): the chains fit π(θ)/Πθ, not π(θ)",
        ),
        -1: ("inverted", ": the chains fit π(θ)/Πθ²"),
        2: ("counted twice", ": the chains fit π(θ)·Πθ"),
    }.get(int(power) if power % 1 == 0 else 1) or (
        f"raised to a power near {near(power)}",
        f", not 1 (or the prior's mean in ln θ is off by {4 * (power - 1):.2g})",
    )
    finding = Finding.of("hastings", f"the Hastings factor is {what}{rest}.")
    return Fault(finding, f"the Hastings factor were {what}")


def tempered(what: str, power: float) -> Fault:
    cause = f"it samples a tempered posterior: {what} is raised to a power near {near(power)}."
    is_near_ln_10 = any(_NEAR_LN_10[0] < p < _NEAR_LN_10[1] for p in (power, 1 / (power or 1)))
    if what == "the whole density" and is_near_ln_10:
        cause += " A base-10 logarithm in the acceptance test would do that."
    as_if = f"{what} were raised to a power near {near(power)}"
    return Fault(Finding.of("tempered", cause), as_if)


def prior_power(power: float) -> Fault:
    cause = f"the prior enters with a power near {near(power)}, not 1."
    if abs(power) < NO_PRIOR:
        cause = "the prior is left out of the acceptance test."
    as_if = f"the prior were raised to a power near {near(power)}"
    return Fault(Finding.of("sampler-prior", cause), as_if)


def stuck(cells: list[int]) -> Finding:
    if len(cells) == 64:
        cause = "the chain is stuck: it never leaves its start."
        fix = "look for a NaN density, a wrong sign in the acceptance test, or far too wide a step."
    else:
        cause = f"the chain is stuck in {len(cells)} coordinates: θ{cells[:8]} never move."
        fix = "propose all 64 coordinates; check the bounds of the loop."
    return Finding.of("stuck", cause, fix)
