"""Faults that show in a live sampler and in its saved draws alike, in the words for them."""

from dataclasses import dataclass

from ..results import Finding

# A change in ln θ below this may be the start coming back rounded, as by printf's %g.
STILL = 1e-4

_HASTINGS_FIX = (
    "accept with probability min(1, π(θ')/π(θ) · Π θ'ₖ/θₖ), or sample ln θ with its own density, "
    "log_posterior + Σ ln θ."
)
ACCEPT_FIX = (
    "accept when ln u < log_posterior(θ') - log_posterior(θ) + Σ ln(θ'/θ), with natural "
    "logarithms, σ = 0.05 in the likelihood and σ = 2 in the prior."
)
SHARED_SEED = Finding(
    "shared-seed",
    "chains are identical through a shared seed: the seed given is ignored or cut short.",
    "seed one generator from the whole of `seed`, once for each chain.",
)


@dataclass(frozen=True)
class Fault:
    """A wrong target: as a cause, and as the words after "as if" while it is only a symptom."""

    finding: Finding
    as_if: str


SAMPLES_PRIOR = Fault(
    Finding(
        "samples-prior",
        "it samples the prior: the likelihood plays no part in the acceptance test.",
        ACCEPT_FIX,
    ),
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
    finding = Finding("hastings", f"the Hastings factor is {what}{rest}.", _HASTINGS_FIX)
    return Fault(finding, f"the Hastings factor were {what}")


def tempered(what: str, power: float) -> Fault:
    cause = f"it samples a tempered posterior: {what} is raised to a power near {near(power)}."
    if what == "the whole density" and (1.9 < power < 2.8 or 0.36 < power < 0.53):  # Near ln 10.
        cause += " A base-10 logarithm in the acceptance test would do that."
    as_if = f"{what} were raised to a power near {near(power)}"
    return Fault(Finding("tempered", cause, ACCEPT_FIX), as_if)


def prior_power(power: float) -> Fault:
    cause = f"the prior enters with a power near {near(power)}, not 1."
    if abs(power) < 1e-3:
        cause = "the prior is left out of the acceptance test."
    as_if = f"the prior were raised to a power near {near(power)}"
    return Fault(Finding("sampler-prior", cause, ACCEPT_FIX), as_if)


def stuck(cells: list[int]) -> Finding:
    if len(cells) == 64:
        cause = "the chain is stuck: it never leaves its start."
        fix = "look for a NaN density, a wrong sign in the acceptance test, or far too wide a step."
    else:
        cause = f"the chain is stuck in {len(cells)} coordinates: θ{cells[:8]} never move."
        fix = "propose all 64 coordinates; check the bounds of the loop."
    return Finding("stuck", cause, fix)
