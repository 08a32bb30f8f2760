"""The density inside a sampler is found from where one seed's decision flips.

At each flip the port's log ratio is the same ln u. So the true log ratios at the flips differ only
by the port's errors.
"""

from functools import partial

import numpy as np

from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.precision import SAME_STEP
from poisson64.reference_impl.problem import log_prior_of

from ...posterior.faults import DECLARE, SAMPLES_PRIOR
from ...results import Finding
from ..bounds import bounded
from ..densities import Density, Posterior
from ..exactness import Ratios
from ..fitting import RATIOS_FOR_DATA, Explanation, explain
from .prober import Aim, Prober, Step
from .probes import Bracket, Probe, Replay
from .stages import ReplayResult, edge_bases, extreme_bases

# The seed is the steepest of the first so many. With fewer to choose from, its flips may be out of
# reach.
_SEEDS_TO_CHOOSE_FROM = 12
# The bases at which its flip is bracketed. Each costs about 20 steps, and a fit needs _FEWEST.
_BASES = 8
# A density has up to three unknowns, and three more brackets test the fit. With fewer, a false
# cause could fit.
_FEWEST = 6
# Thresholds this far apart suggest that the likelihood plays no part. A lower bar spends 70 steps
# in vain on other faults, and a higher one may miss a sampler of the prior.
_NO_LIKELIHOOD = 20
# Thresholds that are so many margins apart are worth a fit of other data, which takes thousands of
# steps. Nearer ones could not be told from the width of their brackets.
_CLEAR_SPREAD = 10
# That fit needs more starts than there are bases, so each is moved by this much in every ln θ.
# With less, the ratios would be nearly collinear. With more, flips would be out of reach.
_JITTER = 0.05
# A decision is clear if its log ratio is this far from the threshold. Nearer, a density that is
# a little wrong everywhere would pass for one that is badly wrong in places.
_CLEARLY = 8

# The prior's flip is looked for this far along ξ, as a distance in ln θ. That changes its log
# ratio by 9 ‖ξ‖. A shorter reach misses the flip of a small u, and a longer one risks overflow.
_REACH = 36
# The bisections of that search. Each costs a step at each base, and they set _SAME_FLIP.
_BISECTIONS = 16
# The bases of that search. With fewer, the flips could agree by chance.
_BASES_FOR_THE_PRIOR = 4
# Flips agree if their log ratios differ by less than this times ‖ξ‖. The bisections leave 3e-4, so
# a much lower bar would miss a sampler of the prior. A higher one would pass a faint likelihood.
_SAME_FLIP = 2e-3


def bracket_one_seed(prober: Prober) -> tuple[Probe, list[Bracket]]:
    """Choose a seed, and return its first probe and its flips near several bases."""
    replay = prober.replay
    known = prober.steepest_first([*replay.shown.values()][:_SEEDS_TO_CHOOSE_FROM])[0]
    bases = extreme_bases(prober, known.xi, _BASES)
    return known, prober.brackets(known, bases, replay.margin)


def follows(density: Density, outcome: ReplayResult, brackets: list[Bracket]) -> bool:
    """Tell whether this density explains one seed's brackets, and the clash of every proof."""
    margin = outcome.replay.margin
    if len(brackets) < _FEWEST or not _has_one_threshold(density, brackets, margin):
        return False
    clashes = [Bracket(*p.probes) for p in outcome.proofs.values() if len(p.probes) == 2]
    return all(_has_one_threshold(density, [clash], margin) for clash in clashes)


def _has_one_threshold(density: Density, brackets: list[Bracket], margin: float) -> bool:
    """Tell whether one threshold on the density's change divides rejections from acceptances."""

    def changes(probes: list[Probe]) -> Array:
        there = density(np.array([probe.x + probe.xi for probe in probes]))
        return there - density(np.array([probe.x for probe in probes]))

    rejected = changes([bracket.rejected for bracket in brackets])
    accepted = changes([bracket.accepted for bracket in brackets])
    return bool(rejected.max() <= accepted.min() + 2 * margin)


def wrong_density(prober: Prober, known: Probe, brackets: list[Bracket]) -> Explanation | Finding:
    """Return the density that the port follows, or else what can be said without one."""
    margin = prober.replay.margin
    thresholds = [bracket.rejected.ratio for bracket in brackets]
    can_be_fitted = len(brackets) >= _FEWEST

    if not can_be_fitted or np.ptp(thresholds) > _NO_LIKELIHOOD:
        if _follows_the_prior(prober, known):
            return SAMPLES_PRIOR.finding
        if all(probe.accepted for probe in prober.replay.probes):
            return _always_moves(prober.replay)

    if can_be_fitted:
        fit = _fitted(brackets, margin)
        # A fit with no fault is right at these starts, and wrong at others.
        if fit and fit.complexity.faults:
            return fit

    if brackets and (place := _where_it_is_wrong(prober, known, float(np.median(thresholds)))):
        return place

    if can_be_fitted and np.ptp(thresholds) > _CLEAR_SPREAD * margin:
        starts = prober.rng.choice(prober.bases, RATIOS_FOR_DATA)
        starts += _JITTER * prober.rng.standard_normal(starts.shape)
        if fit := _fitted([*brackets, *prober.brackets(known, [*starts], margin)], margin):
            return fit
        return Finding.of(
            "where-sample",
            "the density inside the sampler is not the posterior: its log ratio is off by about "
            f"{np.std(thresholds):.1g}. No known fault explains it.",
            "look for a surrogate, a loose solver or single precision. Offer that very density as "
            f"log_posterior, and it is checked in detail. {DECLARE}",
        )
    return Finding.of("where-sample")


def _fitted(brackets: list[Bracket], margin: float) -> Explanation | None:
    """Fit known faults to the port's errors, which are ln u less the true log ratios."""
    x = np.array([(bracket.rejected.x + bracket.accepted.x) / 2 for bracket in brackets])
    y = x + brackets[0].accepted.xi
    ratios = Ratios(
        x=x,
        y=y,
        errors=Posterior()(x) - Posterior()(y),
        margins=np.full(len(x), margin),
        proposal=np.zeros(len(x)),
        has_constant=True,
    )
    fit = explain(ratios)
    if fit and all(fault.named for fault in fit.faults):
        return fit
    return None


def _follows_the_prior(prober: Prober, known: Probe) -> bool:
    """Tell whether the decision flips at the same change of the prior, from several bases."""
    bases = prober.bases[:_BASES_FOR_THE_PRIOR]
    flips = prober.each((known, partial(_flip_of_the_prior, base, known.xi)) for base in bases)
    length = float(np.linalg.norm(known.xi))
    return bool(np.isfinite(flips).all() and np.ptp(flips) < _SAME_FLIP * length)


def _flip_of_the_prior(base: Array, xi: Array, step: Step) -> float:
    """Return the change of the log prior at which the decision flips, or ±inf if it never does.

    The start slides along ξ itself, since that is what changes the prior's ratio most.
    """
    reach = _REACH / float(np.linalg.norm(xi))
    low, high = -reach, reach
    if step(base + high * xi, 0).accepted:
        return np.inf
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if step(base + middle * xi, 0).accepted:
            low = middle
        else:
            high = middle
    if low == -reach:
        return -np.inf
    x = base + low * xi
    return float(log_prior_of(x + xi) - log_prior_of(x))


def _always_moves(replay: Replay) -> Finding:
    """Say why every first step moved. If all is accepted, chains of one seed take equal steps."""
    for group in replay.groups:
        if np.ptp(np.diff(group.paths, axis=1), axis=0).max() > SAME_STEP:
            cause = (
                "the first row is always the proposal, but later rows do not always follow on "
                "from it. It looks as if proposals were recorded in place of states."
            )
            return Finding.of("where-sample", cause, Finding.of("rejections-dropped").fix)
    return Finding.of("accepts-all")


def _where_it_is_wrong(prober: Prober, known: Probe, threshold: float) -> Finding | None:
    """Try what is clearly to be accepted, and clearly to be rejected, from many starts."""
    bases = [*prober.bases, *edge_bases()]

    def from_every_base(ratio: float) -> list[Probe]:
        return prober.at(Aim(known=known, base=base, ratio=ratio) for base in bases)

    sure = from_every_base(max(threshold, 0) + _CLEARLY)
    moved = np.array([probe.accepted for probe in sure])
    if not moved.all():
        return bounded(np.array([probe.x + probe.xi for probe in sure]), moved)

    hopeless = from_every_base(threshold - _CLEARLY)
    wrong = np.array([probe.x for probe in hopeless if probe.accepted])
    if not len(wrong):
        return None
    return Finding.of(
        "where-sample",
        f"from {len(wrong)} of {len(hopeless)} starts it accepts what it must reject. At those the "
        f"log-posterior is {prober.right.density(wrong).max():.0f} or less, and the stiffest cell "
        f"has θ = {np.exp(wrong.max(axis=1).min()):.2g} or more.",
        "look for a density that underflows or turns NaN there: `if ratio < u: reject` accepts "
        "NaN. Subtract log densities in double precision; never divide densities.",
    )
