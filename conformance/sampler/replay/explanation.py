"""A replay's proof is traced to its causes: the density, then the rule, then the later steps."""

from ...results import Finding, distinct
from ..densities import Density, OwnModel
from ..fitting import Explanation
from .density_causes import bracket_one_seed, follows, wrong_density
from .later_causes import later_faults
from .later_steps import couple
from .prober import Prober
from .probes import Replay
from .proofs import later_margin
from .rule_causes import faults_of_rule, is_another_rule, not_metropolis, prior_weight, weigh_port
from .rules import Hypothesis, likeliest
from .stages import ReplayResult

# So many groups of chains are looked at again under the faulty rule. Each costs a solve for each
# step, which may be the port's own. With fewer, they are seldom seen to stay in step.
_GROUPS_AGAIN = 2
# Added to the margin of later steps when the faulty rule's powers are known exactly. With less,
# the error of a fitted density could pass for a second fault.
_SLACK_IF_EXACT = 0.05
# The same when a power was fitted. With more, even a stale density would be missed.
_SLACK_IF_FITTED = 1


def explain_replay(prober: Prober, outcome: ReplayResult, own: OwnModel | None) -> list[Finding]:
    """Return the causes of the proofs. `own` is the port's density, if that is known to be wrong.

    This asks the port for further steps.
    """
    later = later_faults(outcome.groups, later_margin(outcome.replay))
    are_first_steps_right = outcome.proofs.keys() <= {"later", "one-uniform"}
    if are_first_steps_right and any(finding.named for finding in later):
        return later

    density = prober.right.density
    inherited: list[Finding] = []  # Faults that other checks have found in the port's own density.
    fitted: list[Finding] = []  # Faults of the density that only the replay shows.
    if own or "density" in outcome.proofs:
        known, brackets = bracket_one_seed(prober)
        if own and follows(own.density, outcome, brackets):
            density, inherited = own.density, own.faults
        elif "density" in outcome.proofs:
            found = wrong_density(prober, known, brackets)
            if not isinstance(found, Explanation):  # Without a density, no rule can be weighed.
                return [found]
            density, fitted = found.density, found.faults

    hypotheses = weigh_port(prober, density)
    if is_another_rule(hypotheses):
        # The fit is dropped. Delayed acceptance, for one, follows a coarse mesh for some seeds.
        return [*inherited, not_metropolis()]
    faults = [*inherited, *fitted, *faults_of_rule(hypotheses, prior_weight(density))]
    if faults:
        later = _left_in_later_steps(outcome.replay, likeliest(hypotheses), density)
    return distinct([*faults, *later])


def _left_in_later_steps(replay: Replay, best: Hypothesis, density: Density) -> list[Finding]:
    """Return what is still wrong in later steps, once the first step's faults are allowed for."""
    groups = [couple(group, best.rule(density)) for group in replay.groups[:_GROUPS_AGAIN]]
    prior = prior_weight(density)
    is_exact = best.hastings % 1 in (0, prior % 1) and best.scale in (1, 1 / prior)
    slack = _SLACK_IF_EXACT if is_exact else _SLACK_IF_FITTED
    return later_faults(groups, later_margin(replay) + slack)
