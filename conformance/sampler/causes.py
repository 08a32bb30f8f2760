"""These functions tell from a sampler's chains what its fault is. They ask nothing of the port."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from poisson64.adapters import PortError
from poisson64.fixtures import Array
from poisson64.kernel_tests.exact.flows import Move
from poisson64.kernel_tests.exact.precision import SAME_STEP
from poisson64.reference_impl.problem import N_THETA

from ..harness.budget import SUSPICIOUS
from ..posterior.faults import DECLARE
from ..posterior.stalls import longest_rejection_run
from ..posterior.statistics import NAMES, self_normalized
from ..posterior.tilt import Tilt, fit_tilt
from ..results import Finding
from .invariance import Drift, ShortChains, changes
from .kinds import Kind
from .paths import longest_stall, moves
from .steps import REUSED_BY_CHANCE, StepStatistics

IF_UNADJUSTED = (
    "No step was rejected. If the method has no accept step by design, declare "
    'sampler = "unadjusted".'
)

# The places of some statistics in NAMES.
_TOTAL = NAMES.index("Σ ln θ")
_LIKELIHOOD = NAMES.index("the log-likelihood")
_PRIOR = NAMES.index("the log-prior")
_PRIOR_OF_LOGS = NAMES.index("the log-prior of ln θ")
_TILTED = slice(_TOTAL, _PRIOR + 1)  # The three that a tilt weighs.

# States look like ln θ if more than this share of their values is negative. With a lower bar, a θ
# that has merely turned negative in a few cells would pass for a logarithm.
_FEWEST_NEGATIVE = 0.3
# They must also have less than this share. With a higher bar, so would a θ with the wrong sign.
_MOST_NEGATIVE = 0.7
# No value may pass this, which is ten standard deviations of the prior above its mean. With a
# higher bar, a chain that has run off would pass for logarithms.
_LARGEST_LOG = 25

# A sampler retries if so many seeds repeat their step from another start, and so many do not. With
# fewer, a kernel that mixes two kinds of move could be taken for one.
_FEWEST_OF_EACH = 3
# Steps are reused only if they span more directions than this. In fewer, they can meet by chance.
_FEWEST_DIRECTIONS = 8
# A direction counts if the steps have this singular value along it. Less would count rounding.
_LEAST_SINGULAR_VALUE = 0.01
# Numbers are reused if more than one step in so many is a copy. With a larger number, chance copies
# in a long run would count. A smaller one misses a generator that restarts seldom.
_STEPS_PER_COPY = 20

# A tilt needs so many first moves against it. With fewer, its size is a guess.
_FEWEST_AGAINST = 20
# With the tilt allowed for, no |z| may pass this. The 137 statistics and three signs stay below it
# in 999 runs of 1,000. With a lower bar a true tilt is often refused, and with a higher one a
# fault of the kernel passes for a tilt.
_NO_DRIFT = 4.5
# Nor may a |z| pass this share of the largest before. Near 1, any tilt would explain a weak drift.
_LEFT_OVER = 0.6
# A temperature is refused if it lowers the log-likelihood of the first steps by more than this.
# With a higher bar a stale density passes for one, and with a lower one chance refuses true ones.
_WORSE_FIT = 2
# The deviance is divided by this, since the first step is part of the whole chain too. At 1, one
# tilt would be preferred to another too readily.
_OVERLAP = 1.25

# A target is confirmed only if this share of its chains moved. With fewer, no drift would show.
_MOVING_SHARE = 0.3
# They must have moved by this √ΣD², at which a whole Hastings factor or prior gives z = 3.5. With
# less, a wrong target could be confirmed. With more, a slow sampler's fault stays unnamed.
_POWERFUL_NORM = 7.0
# The |z| of Σ ln θ and of the priors must stay below this, and so below the 3.5 of a fault. A lower
# bar would often refuse the true target.
_NO_HASTINGS_DRIFT = 3
# The same for the signs of the changes. Chance passes it once in 5,000 runs.
_NO_SIGN_DRIFT = 4

# A symptom lists so many of the statistics that drift most. More would bury the first.
_LISTED = 3


def misshapen_chain(error: PortError) -> list[Finding]:
    """Return the cause of a chain that was refused for its length or its values, if it shows."""
    states, n_steps = error.answer, error.n_steps
    if states is None or not states.ndim:
        return []
    if states.size and states.shape[1:] not in ((N_THETA,), (8, 8)):
        return []
    if len(states) == n_steps + 1:
        return [Finding.of("start-included")]
    if len(states) == n_steps and _look_like_logs(states):
        cause = "sample returns ln θ, or takes it, while the port's parameterization is theta."
        fix = 'take and return θ, or declare parameterization = "log_theta".'
        return [Finding.of("takes-log-theta", cause, fix)]
    repeats = (np.diff(states.reshape(-1, N_THETA), axis=0) == 0).all(axis=-1).any()
    if len(states) < n_steps - 1 and not repeats:
        return [Finding.of("rejections-dropped")]
    return []


def broken_on_a_target(error: PortError) -> Finding:
    """Report a call of `sample_from` or `warm_up` that has failed on the benchmark."""
    first_line = str(error).partition("\n")[0]
    advice = (
        "mend the port: sample_from(target, x, n_steps, seed) returns or yields n_steps finite "
        "states, each shaped like x."
    )
    if "warm_up" in first_line:
        advice = "mend the port: warm_up(target, x, seed) returns a state like x, and a dict."
    elif "keyword argument" in first_line:
        advice = (
            "let sample_from take each setting of warm_up as a keyword, and step_size if it is "
            "unadjusted."
        )
    return Finding.of("call-sample", f"in the port: {first_line}", advice)


def _look_like_logs(states: Array) -> bool:
    has_both_signs = _FEWEST_NEGATIVE < np.mean(states < 0) < _MOST_NEGATIVE
    return bool(has_both_signs and abs(states).max() < _LARGEST_LOG)


def retries(first_steps: Array) -> bool:
    """Tell whether a seed's steps from two starts are at times the same, and else quite different.

    That is a walk that draws until it accepts. A Langevin step, which also never repeats the
    state, differs a little between any two starts. `first_steps` has the shape (seed, 2, 64).
    """
    gaps = abs(first_steps[:, 0] - first_steps[:, 1]).max(axis=1)
    sizes = abs(first_steps).max(axis=2)
    same = np.sum(gaps < SAME_STEP)
    different = np.sum(gaps > sizes.mean(axis=1) / 2)
    return bool(
        sizes.min() > SAME_STEP
        and min(same, different) >= _FEWEST_OF_EACH
        and same + different == len(gaps)
    )


def never_repeats() -> Finding:
    """Report a sampler that is declared the paper's, and yet moves in every step."""
    return Finding.of(
        "not-paper-mh",
        "no step repeats the state, as the paper's sampler does after each rejection.",
        Finding.of("rejections-dropped").fix + f" {DECLARE}",
    )


def not_the_papers(steps: StepStatistics, medium_chains: Array) -> Finding:
    """Say why a sampler's steps do not look like those of the paper's."""
    if _reuses_numbers(steps):
        cause = "random numbers are used again: the same step turns up many times."
        return Finding.of("shared-seed", cause)
    stall, x = longest_stall(medium_chains)
    if stall > longest_rejection_run(steps.rate):
        cause = (
            f"the chain gets stuck on the way: it stood still for {stall} steps, at a θ that runs "
            f"from {np.exp(x.min()):.2g} to {np.exp(x.max()):.2g}."
        )
        return Finding.of("stuck", cause, "print the two log densities that it compares there.")
    return Finding.of("not-paper-mh")


def _reuses_numbers(steps: StepStatistics) -> bool:
    if not len(steps.accepted):
        return False
    if np.linalg.matrix_rank(steps.accepted, _LEAST_SINGULAR_VALUE) <= _FEWEST_DIRECTIONS:
        return False
    return steps.reused > max(REUSED_BY_CHANCE, len(steps.accepted) / _STEPS_PER_COPY)


def other_width(steps: StepStatistics) -> Finding:
    """Report a proposal that does not have its declared width."""
    cause = f"the proposal's width is {steps.sigma:.4f}, not the declared one."
    return Finding.of("proposal-sigma", cause)


def tilt_of(short: ShortChains) -> Tilt | None:
    """Return the tilt of the posterior that the drift fits, if one does.

    A kernel that is reversible for π exp(t · g) makes a move with the change d exp(t · d) times as
    likely as its reverse. So t is the coefficient of a logistic regression, on the first steps and
    the whole chains. This estimator is our own.
    """
    first_steps, whole_chains = changes(short.paths, 1, short.before), short.drift.d
    both = np.array([first_steps, whole_chains])

    def deviance(t: Array) -> float:
        return float(-2 * special.log_expit(both[..., _TILTED] @ t).sum() / _OVERLAP)

    def explains(t: Array) -> bool:
        # A stale density passes for a temperature, but leaves the first step right.
        if t[_LIKELIHOOD] and _fits_worse_than_no_tilt(first_steps, t):
            return False
        moved = first_steps.any(axis=1)
        moves_against = _chance_of_reverse(first_steps, t)[moved].sum()
        limit = min(_NO_DRIFT, _LEFT_OVER * abs(self_normalized(whole_chains)).max())
        return bool(
            moves_against > _FEWEST_AGAINST
            and _largest_z_left(first_steps, t) < _NO_DRIFT
            and _largest_z_left(whole_chains, t) < limit
        )

    return fit_tilt(deviance, explains)


def _fits_worse_than_no_tilt(d: Array, t: Array) -> bool:
    with_tilt = special.log_expit(d[:, _TILTED] @ t).sum()
    without = len(d) * np.log(1 / 2)
    return bool(with_tilt < without - _WORSE_FIT)


def _chance_of_reverse(d: Array, t: Array) -> Array:
    """Return the chance, under the tilt t, that each pair of states was visited the other way."""
    return np.asarray(special.expit(-d[:, _TILTED] @ t))


def _largest_z_left(d: Array, t: Array) -> float:
    """Return the largest |z| once each move is weighted by the chance of its reverse.

    Under the right tilt no statistic then drifts, and neither do the signs of the tilted three.
    """
    with_signs = np.concatenate([d, np.sign(d[:, _TILTED])], axis=1)
    return float(abs(self_normalized(with_signs * _chance_of_reverse(d, t)[:, None])).max())


def is_invariant(short: ShortChains) -> bool:
    """Tell whether chains that started in a suspected target moved well, and did not drift."""
    drift = short.drift
    _, moved = moves(short.paths)
    # Were the Hastings factor there after all, or the prior not, z would be half these norms.
    norms = np.linalg.norm(drift.d[:, [_TOTAL, _PRIOR]], axis=0)
    has_power = moved.any(axis=1).mean() > _MOVING_SHARE and norms.min() > _POWERFUL_NORM
    # With neither, as where there is no accept step, the log-prior of ln θ would drift.
    by_priors = abs(drift.z[[_TOTAL, _PRIOR, _PRIOR_OF_LOGS]]).max()
    # Far from the posterior the likelihood's changes have heavy tails, so their signs tell more.
    by_signs = abs(self_normalized(np.sign(drift.d[:, _TILTED]))).max()
    return bool(
        has_power
        and by_priors < _NO_HASTINGS_DRIFT
        and by_signs < _NO_SIGN_DRIFT
        and drift.p_value > SUSPICIOUS
    )


def drift_remains(drift: Drift, errors: Array) -> bool:
    """Tell whether there is more drift than a wrong density explains.

    `errors` has the change of that density's error along each chain. Weighted by 1 / (1 +
    exp(error)), the changes of a kernel that is reversible for that density have mean zero.
    """
    rest = Drift(d=drift.d[: len(errors)] * special.expit(-errors)[:, None])
    return rest.p_value < SUSPICIOUS


def drifts(short: ShortChains, tilt: Tilt | None, kind: Kind, accepts_rightly: bool) -> Finding:
    """Report a drift whose cause no experiment has confirmed. The advice follows what was seen."""
    drift, advice = short.drift, kind.advice
    worst = np.argsort(-abs(drift.z) / drift.limits)[:_LISTED]
    where = ", ".join(f"{NAMES[n]} (z = {drift.z[n]:.1f})" for n in worst)
    cause = f"the sampler does not keep the posterior. What drifts most: {where}."
    if tilt:
        cause += f" It drifts as if {tilt.fault.as_if}, but faults of the kernel do the same."
        advice += " Compare the density that it samples with log_posterior + Σ ln θ."
    if kind.accepts_or_stays and moves(short.paths)[1].all():
        cause += " No step was rejected."
        advice = (
            "see that the sampler has an accept step, and that it can reject. Without one, "
            "Langevin and Hamiltonian steps are biased at any step size."
        )
    elif moves(short.paths)[1].all():
        advice += f" {IF_UNADJUSTED}"
    elif accepts_rightly:
        cause += " In a chain's first step, replaying seeds finds the paper's acceptance test."
        advice = (
            "look at the proposal, and at what changes from step to step. A step in ln θ must be "
            "as likely as its reverse: θ·exp(σξ) is, but not θ·(1 + σξ) or a ξ with a mean."
        )
    return Finding.of("where-sample", cause, advice, named=False)


def not_divided_out(moves: Sequence[Move]) -> bool:
    """Tell whether each move has two tests, and one of them has the whole log ratio by itself."""

    def fits(move: Move, with_proposal: bool) -> bool:
        ratio = move.back.log_density - move.forth.log_density
        if with_proposal:
            ratio += move.back.log_proposal - move.forth.log_proposal
        return len(move.stages) == 2 and any(abs(r - ratio) <= move.margin for r in move.stages)

    return any(all(fits(move, with_proposal) for move in moves) for with_proposal in (False, True))


def second_stage() -> Finding:
    """Report a delayed rejection whose second stage is out of balance."""
    cause = "first proposals are in balance, but second ones, which follow a rejection, are not."
    fix = (
        "the second stage's ratio needs the chance of rejecting the first proposal, and that "
        "proposal's density, on the way there and on the way back (Tierney and Mira, 1999)."
    )
    return Finding.of("where-balance", cause, fix)


def runs_off() -> Finding:
    """Report a chain that runs off from θ = 1."""
    return Finding.of("where-from-ones")
