"""From a replay's proof to its causes: the density first, then the rule, then the later steps."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from poisson64.reference_impl.problem import log_prior_of

from ...posterior.faults import ACCEPT_FIX, SAMPLES_PRIOR, Fault, near
from ...results import Finding, distinct
from ..advice import DECLARE, DROPS_REJECTIONS, UNEXPLAINED, bounded
from .densities import POINTS_FOR_DATA, Fit, fit_density, is_followed
from .experiment import Outcome, edge_bases, telling_bases
from .later_causes import later_faults
from .later_steps import offers
from .prober import Prober, Step
from .proofs import intervals, later_margin
from .ratios import Density, Posterior, Rule
from .record import SAME_STEP, Bracket, Probe
from .rules import Hypothesis, chance_of, weigh_rules

_SURE = 0.999
_GROSS_STEPS = 820  # With one more batch, and the checks before this one, under a thousand.
_MOST_STEPS = 7000


@dataclass(frozen=True)
class OwnModel:
    """The density that the port offers, where that is known to be wrong."""

    density: Density
    faults: list[Finding]


def explain_replay(prober: Prober, outcome: Outcome, own: OwnModel | None) -> list[Finding]:
    replay, density, faults = outcome.replay, prober.right.density, list[Finding]()
    later = later_faults(outcome.groups, later_margin(replay))
    if outcome.proofs.keys() <= {"later", "one-uniform"} and any(f.named for f in later):
        return later
    if own or "density" in outcome.proofs:
        known = prober.steepest_first([*replay.shown.values()][:12])[0]
        bases = telling_bases(prober, known.xi, 8)
        brackets = [b for b in prober.brackets(known, bases, replay.margin) if b]
        if own and _follows(own, outcome, brackets):
            density, faults = own.density, own.faults
        elif "density" in outcome.proofs:
            found = _density(prober, known, brackets)
            if not isinstance(found, Fit):
                return [found]
            density, faults = found.density, [_inside(fault) for fault in found.faults]

    hypotheses = _rule(prober, density)
    best = _likeliest(hypotheses)
    if chance_of(hypotheses, lambda h: h.faults is not None) < 0.5:
        # Delayed acceptance, for one, follows a coarse mesh for some seeds.
        return [*(faults if own and faults is own.faults else []), _not_metropolis()]
    faults = [*faults, *_faults_of_rule(hypotheses, _prior_weight(density))]
    if faults:  # What is left in later steps, with those allowed for?
        groups = [offers(*group, best.rule(density)) for group in replay.groups[:2]]
        is_exact = best.power % 1 == 0 and best.scale in (1, 1 / _prior_weight(density))
        later = later_faults(groups, later_margin(replay) + (0.05 if is_exact else 1))
    return distinct([*faults, *later])


def _follows(own: OwnModel, outcome: Outcome, brackets: list[Bracket]) -> bool:
    clashes = [[(p.probes[0], p.probes[1])] for p in outcome.proofs.values() if p.probes[1:]]
    margin = outcome.replay.margin
    return len(brackets) > 5 and all(
        is_followed(own.density, b, margin) for b in (brackets, *clashes)
    )


def _prior_weight(density: Density) -> float:
    return density.prior if isinstance(density, Posterior) else 1.0


def _inside(fault: Finding) -> Finding:
    return replace(fault, cause=f"inside the sampler, {fault.cause}")


def _density(prober: Prober, known: Probe, brackets: list[Bracket]) -> Fit | Finding:
    margin = prober.replay.margin
    thresholds = [low.ratio for low, _ in brackets]
    if (len(brackets) < 6 or np.ptp(thresholds) > 20) and (
        ignored := _without_likelihood(prober, known)
    ):
        return ignored
    # A fit with no fault is right at these starts, and wrong at others.
    if len(brackets) > 5 and (fit := fit_density(brackets, margin)) and fit.complexity:
        return fit
    if brackets and (place := _where_it_is_wrong(prober, known, brackets)):
        return place
    if len(brackets) > 5 and np.ptp(thresholds) > 10 * margin:
        more = prober.rng.choice(prober.bases, POINTS_FOR_DATA)
        more += 0.05 * prober.rng.standard_normal(more.shape)
        many = [b for b in prober.brackets(known, [*more], margin) if b]
        if fit := fit_density([*brackets, *many], margin):
            return fit
        return Finding(
            "where-sample",
            "the density inside the sampler is not the posterior: its log ratio is off by about "
            f"{np.std(thresholds):.1g}. No known fault explains it.",
            "look for a surrogate, a loose solver or single precision. Offer that very density as "
            f"log_posterior, and it is checked in detail. {DECLARE}",
            named=False,
        )
    return UNEXPLAINED


def _without_likelihood(prober: Prober, known: Probe) -> Finding | None:
    """Only the prior's ratio changes much along ξ itself, so look for the flip there."""
    length = float(np.linalg.norm(known.xi))
    reach = 36 / length

    def flip(base: np.ndarray, step: Step) -> float:
        low, high = -reach, reach
        if step(base + high * known.xi, 0).accepted:
            return np.inf
        for _ in range(16):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if step(base + middle * known.xi, 0).accepted else (low, middle)
            )
        if low == -reach:
            return -np.inf
        x = base + low * known.xi
        return float(log_prior_of(x + known.xi) - log_prior_of(x))

    flips = prober.each((known, partial(flip, base)) for base in prober.bases[:4])
    if np.isfinite(flips).all() and np.ptp(flips) < 2e-3 * length:
        return SAMPLES_PRIOR.finding
    if all(probe.accepted for probe in prober.replay.probes):
        steps = [np.diff(paths, axis=1) for _, paths in prober.replay.groups]
        if any(np.ptp(group, axis=0).max() > SAME_STEP for group in steps):
            cause = (
                "the first row is always the proposal, but later rows do not always follow on "
                "from it. It looks as if proposals were recorded in place of states."
            )
            return Finding("where-sample", cause, DROPS_REJECTIONS.fix, named=False)
        cause = "every proposal is accepted, whatever its density."
        fix = "look for NaN or overflow in the acceptance test; compare log densities."
        return Finding("accepts-all", cause, fix)
    return None


def _where_it_is_wrong(prober: Prober, known: Probe, brackets: list[Bracket]) -> Finding | None:
    """Try what is clearly to be accepted, and clearly to be rejected, from many starts."""
    threshold = float(np.median([low.ratio for low, _ in brackets]))
    bases = [*prober.bases, *edge_bases()]
    sure = prober.at(prober.right, [(known, base, max(threshold, 0) + 8) for base in bases])
    states, moved = np.array([p.x + p.xi for p in sure]), np.array([p.accepted for p in sure])
    if not moved.all():
        return bounded(states, moved)
    hopeless = prober.at(prober.right, [(known, base, threshold - 8) for base in bases])
    if not (wrong := [probe for probe in hopeless if probe.accepted]):
        return None
    x = np.array([probe.x for probe in wrong])
    densities = prober.right.density(x)
    return Finding(
        "where-sample",
        f"from {len(wrong)} of {len(hopeless)} starts it accepts what it must reject. At those the "
        f"log-posterior is {densities.max():.0f} or less, and the stiffest cell has "
        f"θ = {np.exp(x.max(axis=1).min()):.2g} or more.",
        "look for a density that underflows or turns NaN there: `if ratio < u: reject` accepts "
        "NaN. Subtract log densities in double precision; never divide densities.",
        named=False,
    )


def _rule(prober: Prober, density: Density) -> list[Hypothesis]:
    """Survey seeds at the edge of the likeliest rule, until it is clear or has cost enough."""
    replay, prior = prober.replay, _prior_weight(density)
    is_right = density is prober.right.density
    # A density that is asked of the port is interpolated.
    margin = 3 * replay.margin + (0 if isinstance(density, Posterior) else 0.02)
    done = 0 if is_right else max(0, len(replay.surveyed) - 60)
    rows: list[tuple[float, ...]] = []
    first = replay.steps
    if not replay.surveyed:  # These seeds cost nothing to find.
        prober.survey([*replay.shown.values()], Rule(density), with_law=True)
    while True:
        rows += intervals(replay, density, replay.surveyed[done:], margin)
        done, hypotheses = len(replay.surveyed), weigh_rules(rows, prior)
        best = _likeliest(hypotheses)
        enough = replay.steps > max(_GROSS_STEPS, first + 200 * (first > 1000))
        if (enough and _is_clear(hypotheses, prior)) or replay.steps > first + _MOST_STEPS:
            return hypotheses
        is_slight = enough and abs(best.power - 1) < 0.2 and abs(best.scale - 1) < 0.1
        tries = 600 if is_slight else 100 if enough else 20
        prober.survey(prober.discover(tries), best.rule(density), with_law=not is_slight)


def _likeliest(hypotheses: list[Hypothesis]) -> Hypothesis:
    """Among Metropolis's rules."""
    return next(h for h in hypotheses if h.faults is not None)


def _is_clear(hypotheses: list[Hypothesis], prior: float) -> bool:
    """Whether more seeds could not change what is reported."""
    best = _likeliest(hypotheses)
    faults_are_sure = all(_chance(hypotheses, f, prior) > _SURE for f in best.faults or ())
    is_not_metropolis = chance_of(hypotheses, lambda h: h.faults is None) > _SURE
    # A slight imbalance cannot be traced to one side.
    is_slight = 0 < abs(prior - 1) < 0.05 or (
        0 < abs(best.power / best.scale - 1) < 0.15 and _is_lopsided(hypotheses)
    )
    return faults_are_sure or is_not_metropolis or is_slight


def _chance(hypotheses: list[Hypothesis], fault: Fault, prior: float) -> float:
    def has_it(hypothesis: Hypothesis) -> bool:
        return any(other.finding.id == fault.finding.id for other in hypothesis.faults or ())

    if prior != 1 and fault.finding.id != "hastings":  # The imbalance itself is certain.
        hypotheses = [hypothesis for hypothesis in hypotheses if hypothesis.faults is not None]
    return chance_of(hypotheses, has_it)


def _is_lopsided(hypotheses: list[Hypothesis]) -> bool:
    """Whether the Hastings factor surely has another weight than the density."""
    return chance_of(hypotheses, lambda h: h.faults is not None and h.power != h.scale) > _SURE


def _faults_of_rule(hypotheses: list[Hypothesis], prior: float) -> list[Finding]:
    findings = []
    best = _likeliest(hypotheses)
    for fault in best.faults or ():
        if (chance := _chance(hypotheses, fault, prior)) > _SURE:
            findings.append(fault.finding)
        elif prior != 1 and fault.finding.id != "hastings":
            cause = (
                "the likelihood and the prior are out of balance in the acceptance test: either "
                f"the likelihood is scaled by {near(1 / prior)}, or the prior by {near(prior)}."
            )
            findings.append(Finding("balance", cause, ACCEPT_FIX))
        elif prior == 1 and len(best.faults or ()) == 1 and _is_lopsided(hypotheses):
            share = best.power / best.scale
            cause = (
                "the Hastings factor and the density are out of balance: either the factor is "
                f"raised to a power near {near(share)}, or the density to {near(1 / share)}."
            )
            findings.append(Finding("balance", cause, ACCEPT_FIX))
        elif chance > 0.8:
            cause = f"it accepts as if {fault.as_if}, but other rules fit nearly as well."
            findings.append(Finding("where-sample", cause, ACCEPT_FIX, named=False))
    return findings


def _not_metropolis() -> Finding:
    cause = "it does not accept with the probability min(1, ratio). No known fault explains it."
    return Finding("not-paper-mh", cause, f"{ACCEPT_FIX} {DECLARE}", named=False)
