"""A port's acceptance rule is found by surveying seeds until one hypothesis stands out."""

from ...posterior.faults import ACCEPT_FIX, DECLARE, Fault, near
from ...results import Finding
from ..densities import Density, Posterior
from .prober import Prober
from .rules import Hypothesis, Interval, chance_of, intervals, likeliest, weigh_rules

# A cause is named above this posterior probability. With less, false causes are named more often.
# More takes more seeds.
_SURE = 0.999

# Each seed's interval is widened by so many margins, since the density may be a fitted one. With
# fewer, its errors would count against the true rule. More blur slight faults.
_MARGINS = 3
# It is widened by this much more if the density is asked of the port, and so interpolated.
_INTERPOLATION = 0.02

# Seeds are surveyed at least until the replay has taken so many steps. With one more batch and
# the earlier checks, a gross fault then takes under 1,000. With fewer, a second fault is missed.
_LEAST_STEPS = 820
# A proof that took more steps than this is late: it has used up _LEAST_STEPS.
_LATE_PROOF = 1000
# A late proof gets at least so many further steps. With fewer, its cause would rest on seeds that
# were aimed by the right rule alone.
_STEPS_IF_LATE = 200
# The most steps that are spent on telling rules apart. With fewer, slight faults stay unnamed.
_MOST_STEPS = 7000
# The seeds of a batch before the least steps are spent. A larger batch would overrun them.
_FIRST_BATCH = 20
# The seeds of a later batch. Larger ones waste steps, and smaller ones time on weighing.
_LATER_BATCH = 100
# The same for a slight fault, which only one seed in hundreds shows.
_BATCH_IF_SLIGHT = 600

# A Hastings power this near 1 is slight: it shows only at r = 0, so only that is tried. With a
# wider bar, the law of u would go unused for faults that it shows sooner.
_SLIGHT_POWER = 0.2
# The same for the power of the density.
_SLIGHT_SCALE = 0.1
# A weight of the prior this near 1 cannot be traced to the prior or to the likelihood, so the
# search ends. With a narrower bar it would spend _MOST_STEPS in vain.
_UNTRACEABLE_PRIOR = 0.05
# The same, for the power of the Hastings factor over that of the density.
_UNTRACEABLE_SHARE = 0.15


def prior_weight(density: Density) -> float:
    """Return the weight of the prior in this density, where the likelihood's is 1."""
    return density.prior if isinstance(density, Posterior) else 1.0


def weigh_port(prober: Prober, density: Density) -> list[Hypothesis]:
    """Try more seeds on the likeliest acceptance rule, until it is clear or has cost enough."""
    replay, prior = prober.replay, prior_weight(density)
    margin = _MARGINS * replay.margin
    if not isinstance(density, Posterior):
        margin += _INTERPOLATION

    if replay.steps > _LATE_PROOF:
        least_steps = replay.steps + _STEPS_IF_LATE
    else:
        least_steps = max(_LEAST_STEPS, replay.steps)
    most_steps = replay.steps + _MOST_STEPS

    rows: list[Interval] = []
    while True:
        rows += intervals(replay, density, replay.surveyed[len(rows) :], margin)
        hypotheses = weigh_rules(rows, prior)
        may_stop = replay.steps > least_steps
        if (may_stop and _is_clear(hypotheses, prior)) or replay.steps > most_steps:
            return hypotheses

        best = likeliest(hypotheses)
        rule = best.rule(density)
        if not may_stop:
            prober.survey(prober.discover(_FIRST_BATCH), rule, with_law=True)
        elif abs(best.hastings - 1) < _SLIGHT_POWER and abs(best.scale - 1) < _SLIGHT_SCALE:
            prober.survey(prober.discover(_BATCH_IF_SLIGHT), rule, with_law=False)
        else:
            prober.survey(prober.discover(_LATER_BATCH), rule, with_law=True)


def _is_clear(hypotheses: list[Hypothesis], prior: float) -> bool:
    """Tell whether more seeds could not change what is reported."""
    best = likeliest(hypotheses)
    if all(_chance(hypotheses, fault, prior) > _SURE for fault in best.faults or ()):
        return True
    if chance_of(hypotheses, lambda hypothesis: not hypothesis.is_metropolis) > _SURE:
        return True
    # A slight imbalance cannot be traced to one side.
    if 0 < abs(prior - 1) < _UNTRACEABLE_PRIOR:
        return True
    return 0 < abs(best.hastings / best.scale - 1) < _UNTRACEABLE_SHARE and _is_lopsided(hypotheses)


def _is_side_of_imbalance(fault: Fault, prior: float) -> bool:
    """Tell whether the fault only says which of prior and likelihood has the wrong weight."""
    return prior != 1 and fault.finding.id != "hastings"


def _chance(hypotheses: list[Hypothesis], fault: Fault, prior: float) -> float:
    """Return the posterior probability that the port has a fault of this kind."""

    def has_it(hypothesis: Hypothesis) -> bool:
        return any(other.finding.id == fault.finding.id for other in hypothesis.faults or ())

    if _is_side_of_imbalance(fault, prior):  # The imbalance itself is certain.
        hypotheses = [hypothesis for hypothesis in hypotheses if hypothesis.is_metropolis]
    return chance_of(hypotheses, has_it)


def _is_lopsided(hypotheses: list[Hypothesis]) -> bool:
    """Tell whether the Hastings factor surely has another power than the density."""
    return chance_of(hypotheses, lambda h: h.is_metropolis and h.hastings != h.scale) > _SURE


def is_another_rule(hypotheses: list[Hypothesis]) -> bool:
    """Tell whether the rule is more likely than not to be none of Metropolis's."""
    return chance_of(hypotheses, lambda hypothesis: hypothesis.is_metropolis) < 1 / 2


def faults_of_rule(hypotheses: list[Hypothesis], prior: float) -> list[Finding]:
    """Report each fault of the likeliest rule if it is sure, or else the imbalance that is."""
    best = likeliest(hypotheses)
    faults = best.faults or ()
    findings = []
    for fault in faults:
        if _chance(hypotheses, fault, prior) > _SURE:
            findings.append(fault.finding)
        elif _is_side_of_imbalance(fault, prior):
            cause = (
                "the likelihood and the prior are out of balance in the acceptance test: either "
                f"the likelihood is scaled by {near(1 / prior)}, or the prior by {near(prior)}."
            )
            findings.append(Finding.of("balance", cause))
        elif prior == 1 and len(faults) == 1 and _is_lopsided(hypotheses):
            share = best.hastings / best.scale
            cause = (
                "the Hastings factor and the density are out of balance: either the factor is "
                f"raised to a power near {near(share)}, or the density to {near(1 / share)}."
            )
            findings.append(Finding.of("balance", cause))
    return findings


def not_metropolis() -> Finding:
    """Report a rule that no known fault explains."""
    cause = "it does not accept with the probability min(1, ratio). No known fault explains it."
    return Finding.of("not-paper-mh", cause, f"{ACCEPT_FIX} {DECLARE}")
