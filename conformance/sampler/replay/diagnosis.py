"""From a replay's proof to its causes: the density first, then the rule, then the later steps."""

from functools import partial

import numpy as np

from poisson64.reference_impl.problem import log_prior_of

from ...posterior.faults import ACCEPT_FIX, DECLARE, SAMPLES_PRIOR, Fault, near
from ...results import Finding, distinct
from ..bounds import bounded
from ..densities import Density, OwnModel, Posterior, Rule
from ..exactness import SAME_STEP, Ratios
from ..fitting import RATIOS_FOR_DATA, Explanation, explain
from .experiment import ReplayResult, edge_bases, extreme_bases
from .later_causes import later_faults
from .later_steps import couple
from .prober import Prober, Step
from .proofs import intervals, later_margin
from .record import Bracket, Probe
from .rules import Hypothesis, chance_of, weigh_rules

_SURE = 0.999  # Judgement: a cause is named at odds of 1,000 to 1, and not below.
# Derived: with one more batch, and the checks before this one, under a thousand.
_GROSS_STEPS = 820
_MOST_STEPS = 7000  # Judgement: the most that is spent on telling rules apart.
_EVEN_ODDS = 0.5  # Derived: more likely than not.
# Derived: a density has up to three unknowns, and three more points test the fit.
_TOO_FEW_BRACKETS = 5
# Judgement: thresholds this far apart suggest that the likelihood plays no part.
_NO_LIKELIHOOD = 20
_SAME_FLIP = 2e-3  # Derived: twice what 16 bisections leave of the range, for each unit of ‖ξ‖.
# Judgement: a proof that came late gets so many more steps for its cause.
_MORE_STEPS, _LATE_PROOF = 200, 1000
_SLIGHT_PRIOR = 0.05  # Judgement: an imbalance of the prior that cannot be traced to one side.
_SLIGHT_RATIO = 0.15  # Judgement: the same, between the Hastings factor and the density.
# Judgement: rules this near the right one show only at r = 0, so only that is tried.
_SLIGHT_POWER, _SLIGHT_SCALE = 0.2, 0.1
_LIKELY = 0.8  # Judgement: a fault this likely is reported as a symptom.
_CLEAR_SPREAD = 10  # Judgement: in margins, of one seed's thresholds at different starts.


def explain_replay(prober: Prober, outcome: ReplayResult, own: OwnModel | None) -> list[Finding]:
    replay, density, faults = outcome.replay, prober.right.density, list[Finding]()
    later = later_faults(outcome.groups, later_margin(replay))
    if outcome.proofs.keys() <= {"later", "one-uniform"} and any(f.named for f in later):
        return later
    if own or "density" in outcome.proofs:
        known = prober.steepest_first([*replay.shown.values()][:12])[0]
        bases = extreme_bases(prober, known.xi, 8)
        brackets = [b for b in prober.brackets(known, bases, replay.margin) if b]
        if own and _follows(own, outcome, brackets):
            density, faults = own.density, own.faults
        elif "density" in outcome.proofs:
            found = _density(prober, known, brackets)
            if not isinstance(found, Explanation):
                return [found]
            density, faults = found.density, found.faults

    hypotheses = _rule(prober, density)
    best = _likeliest(hypotheses)
    if chance_of(hypotheses, lambda h: h.faults is not None) < _EVEN_ODDS:
        # Delayed acceptance, for one, follows a coarse mesh for some seeds.
        return [*(faults if own and faults is own.faults else []), _not_metropolis()]
    faults = [*faults, *_faults_of_rule(hypotheses, _prior_weight(density))]
    if faults:  # What is left in later steps, with those allowed for?
        groups = [couple(*group, best.rule(density)) for group in replay.groups[:2]]
        is_exact = best.power % 1 in (0, _prior_weight(density) % 1)
        is_exact &= best.scale in (1, 1 / _prior_weight(density))
        later = later_faults(groups, later_margin(replay) + (0.05 if is_exact else 1))
    return distinct([*faults, *later])


def _follows(own: OwnModel, outcome: ReplayResult, brackets: list[Bracket]) -> bool:
    clashes = [[(p.probes[0], p.probes[1])] for p in outcome.proofs.values() if p.probes[1:]]
    margin = outcome.replay.margin
    return len(brackets) > _TOO_FEW_BRACKETS and all(
        _is_followed(own.density, b, margin) for b in (brackets, *clashes)
    )


def _is_followed(density: Density, brackets: list[Bracket], margin: float) -> bool:
    """Whether one threshold divides the rejections from the acceptances."""
    rejected, accepted = (
        density(np.array([p.x + p.xi for p in side])) - density(np.array([p.x for p in side]))
        for side in zip(*brackets, strict=True)
    )
    return bool(rejected.max() <= accepted.min() + 2 * margin)


def _fitted(brackets: list[Bracket], margin: float) -> Explanation | None:
    """At each flip the port's log ratio is the same ln u. Its error is that less the true one."""
    x = np.array([(low.x + high.x) / 2 for low, high in brackets])
    y, ones = x + brackets[0][0].xi, np.ones(len(x))
    errors = Posterior()(x) - Posterior()(y)
    fit = explain(Ratios(x, y, errors, margin * ones, 0 * ones, has_constant=True))
    return fit if fit and all(fault.named for fault in fit.faults) else None


def _prior_weight(density: Density) -> float:
    return density.prior if isinstance(density, Posterior) else 1.0


def _density(prober: Prober, known: Probe, brackets: list[Bracket]) -> Explanation | Finding:
    margin = prober.replay.margin
    thresholds = [low.ratio for low, _ in brackets]
    if (len(brackets) <= _TOO_FEW_BRACKETS or np.ptp(thresholds) > _NO_LIKELIHOOD) and (
        ignored := _without_likelihood(prober, known)
    ):
        return ignored
    # A fit with no fault is right at these starts, and wrong at others.
    fit = _fitted(brackets, margin) if len(brackets) > _TOO_FEW_BRACKETS else None
    if fit and fit.rank[0]:
        return fit
    if brackets and (place := _where_it_is_wrong(prober, known, brackets)):
        return place
    if len(brackets) > _TOO_FEW_BRACKETS and np.ptp(thresholds) > _CLEAR_SPREAD * margin:
        more = prober.rng.choice(prober.bases, RATIOS_FOR_DATA)
        more += 0.05 * prober.rng.standard_normal(more.shape)
        many = [b for b in prober.brackets(known, [*more], margin) if b]
        if fit := _fitted([*brackets, *many], margin):
            return fit
        return Finding.of(
            "where-sample",
            "the density inside the sampler is not the posterior: its log ratio is off by about "
            f"{np.std(thresholds):.1g}. No known fault explains it.",
            "look for a surrogate, a loose solver or single precision. Offer that very density as "
            f"log_posterior, and it is checked in detail. {DECLARE}",
        )
    return Finding.of("where-sample")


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
    if np.isfinite(flips).all() and np.ptp(flips) < _SAME_FLIP * length:
        return SAMPLES_PRIOR.finding
    if all(probe.accepted for probe in prober.replay.probes):
        steps = [np.diff(paths, axis=1) for _, paths in prober.replay.groups]
        if any(np.ptp(group, axis=0).max() > SAME_STEP for group in steps):
            cause = (
                "the first row is always the proposal, but later rows do not always follow on "
                "from it. It looks as if proposals were recorded in place of states."
            )
            return Finding.of("where-sample", cause, Finding.of("rejections-dropped").fix)
        return Finding.of("accepts-all")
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
    return Finding.of(
        "where-sample",
        f"from {len(wrong)} of {len(hopeless)} starts it accepts what it must reject. At those the "
        f"log-posterior is {densities.max():.0f} or less, and the stiffest cell has "
        f"θ = {np.exp(x.max(axis=1).min()):.2g} or more.",
        "look for a density that underflows or turns NaN there: `if ratio < u: reject` accepts "
        "NaN. Subtract log densities in double precision; never divide densities.",
    )


def _rule(prober: Prober, density: Density) -> list[Hypothesis]:
    """Try more seeds on the likeliest acceptance rule, until it is clear or has cost enough."""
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
        enough = replay.steps > max(_GROSS_STEPS, first + _MORE_STEPS * (first > _LATE_PROOF))
        if (enough and _is_clear(hypotheses, prior)) or replay.steps > first + _MOST_STEPS:
            return hypotheses
        is_slight = (
            enough and abs(best.power - 1) < _SLIGHT_POWER and abs(best.scale - 1) < _SLIGHT_SCALE
        )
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
    is_slight = 0 < abs(prior - 1) < _SLIGHT_PRIOR or (
        0 < abs(best.power / best.scale - 1) < _SLIGHT_RATIO and _is_lopsided(hypotheses)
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
            findings.append(Finding.of("balance", cause))
        elif prior == 1 and len(best.faults or ()) == 1 and _is_lopsided(hypotheses):
            share = best.power / best.scale
            cause = (
                "the Hastings factor and the density are out of balance: either the factor is "
                f"raised to a power near {near(share)}, or the density to {near(1 / share)}."
            )
            findings.append(Finding.of("balance", cause))
        elif chance > _LIKELY:
            cause = f"it accepts as if {fault.as_if}, but other rules fit nearly as well."
            findings.append(Finding.of("where-sample", cause, ACCEPT_FIX))
    return findings


def _not_metropolis() -> Finding:
    cause = "it does not accept with the probability min(1, ratio). No known fault explains it."
    return Finding.of("not-paper-mh", cause, f"{ACCEPT_FIX} {DECLARE}")
