"""Puts into words the faults that show in a live sampler and in its saved draws alike."""

from dataclasses import dataclass

from ..results import Finding

# A smaller change in ln θ is no move: it may be the start coming back in printf's six digits.
SMALLEST_MOVE = 1e-4

ACCEPT_FIX = Finding.of("tempered").fix
DECLARE = (
    'A sampler other than the paper\'s must declare sampler = "markov" in INFO, or "metropolis", '
    '"adaptive" or "ensemble".'
)
NO_PRIOR = 1e-3  # A power of the prior below this is said to be zero.
# A fitted power in this range may be ln 10 = 2.3. The fit knows it no better than that.
_NEAR_LN_10 = 1.9, 2.8
_CELLS_NAMED = 8  # A message names so many cells that are stuck.


@dataclass(frozen=True)
class Fault:
    """A wrong target."""

    finding: Finding  # It is the cause, once it is confirmed.
    as_if: str  # The words that follow "as if", while it is only a symptom.


SAMPLES_PRIOR = Fault(finding=Finding.of("samples-prior"), as_if="the likelihood were left out")


def near(power: float) -> str:
    """Return it with digits enough to tell it from 1."""
    digits = next((n for n in range(2, 7) if abs(power - 1) > 5 * 10.0**-n), 7)
    return f"{power:.{digits}f}"


def hastings(power: float) -> Fault:
    if power == 0:
        what = "missing"
        rest = " (or, what is the same, the Jacobian of ln θ): the chains fit π(θ)/Πθ, not π(θ)"
    elif power == -1:
        what, rest = "inverted", ": the chains fit π(θ)/Πθ²"
    elif power == 2:
        what, rest = "counted twice", ": the chains fit π(θ)·Πθ"
    else:
        what = f"raised to a power near {near(power)}"
        rest = f", not 1 (or the prior's mean in ln θ is off by {4 * (power - 1):.2g})"
    finding = Finding.of("hastings", cause=f"the Hastings factor is {what}{rest}.")
    return Fault(finding=finding, as_if=f"the Hastings factor were {what}")


def tempered(what: str, power: float) -> Fault:
    cause = f"it samples a tempered posterior: {what} is raised to a power near {near(power)}."
    is_near_ln_10 = any(_NEAR_LN_10[0] < p < _NEAR_LN_10[1] for p in (power, 1 / (power or 1)))
    if what == "the whole density" and is_near_ln_10:
        cause += " A base-10 logarithm in the acceptance test would do that."
    as_if = f"{what} were raised to a power near {near(power)}"
    return Fault(finding=Finding.of("tempered", cause=cause), as_if=as_if)


def prior_power(power: float) -> Fault:
    cause = f"the prior enters with a power near {near(power)}, not 1."
    if abs(power) < NO_PRIOR:
        cause = "the prior is left out of the acceptance test."
    as_if = f"the prior were raised to a power near {near(power)}"
    return Fault(finding=Finding.of("sampler-prior", cause=cause), as_if=as_if)


def stuck(cells: list[int]) -> Finding:
    if len(cells) == 64:
        cause = "the chain is stuck: it never leaves its start."
        fix = "look for a NaN density, a wrong sign in the acceptance test, or far too wide a step."
    else:
        shown = cells[:_CELLS_NAMED]
        cause = f"the chain is stuck in {len(cells)} coordinates: θ{shown} never move."
        fix = "propose all 64 coordinates; check the bounds of the loop."
    return Finding.of("stuck", cause=cause, fix=fix)
