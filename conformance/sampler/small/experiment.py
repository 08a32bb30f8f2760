"""Search the small targets for the statistic that looks worst, and test that one on fresh chains.

The search may overfit as it likes, since only the fresh chains can convict.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np
from scipy import special

from poisson64.fixtures import Array
from poisson64.reference_impl.small_targets import SHAPES

from ...harness.budget import alarm_rate
from ...harness.lab import Lab, once
from .chains import LeftOutError, Runner
from .evidence import Batches, control_coefficients, log_e_value, z_values
from .laws import Law
from .record import Confirmation, SmallTargets

_STEPS = 12  # Judgement: of a chain. A bold sampler forgets its start within them.
_ENSEMBLES = 100  # Judgement: their chains are shortened until the budget holds so many.
_KEPT = 21, 10, 5, 3  # Judgement: targets in each round of the search, which have equal budgets.
_SEARCH = 0.55  # Judgement: the search's share of the steps.
_CONFIRMING = 0.4  # Judgement: that of the fresh chains. The pilot has the rest.
_GROSS = 5.5  # Derived: a z that the search's 300 statistics pass once in 10⁵ times.
_ATTEMPTS = 3  # Derived: one for a gross fault, the last, and one if that target fails to run.
# Judgement: fresh chains go on, up to so many times their budget, while z is above this and grows
# as a bias would make it.
_PROMISING, _LONGEST = 1.8, 6
_DOUBTFUL = 4.0  # Derived: a z that a right sampler passes three times in 10⁵.
# Judgement: for an adaptive sampler. Its chains' lengths in the search, as shares of the budget;
# the batches in a chain's second half; the fresh chains; and how much longer their second set is.
_LENGTHS, _BATCHES, _CHAINS, _LONGER = (1 / 200, 1 / 100, 1 / 40), 10, 8, 5
_MARGIN = 0.02  # Judgement: in standard deviations, for what a fading adaptation leaves.
# Judgement: the least standard deviation of a chain's uniforms. The truth has 0.29.
_COVERED = 0.15
_MIXED = 2  # Judgement: the chains' means may scatter so many times as much as their batches say.


class _BeyondTheWallError(Exception):
    def __init__(self, found: Confirmation) -> None:
        self.found = found


@dataclass
class _Candidate:
    law: Law
    at_start: list[Array] = field(default_factory=list)
    along: list[Array] = field(default_factory=list)
    z: Array = field(default_factory=lambda: np.zeros(1))
    controls: Array = field(default_factory=lambda: np.zeros(1))

    @property
    def worst(self) -> int:
        return int(abs(self.z).argmax())


def _judged(runner: Runner, law: Law, starts: Array, n_steps: int) -> Array:
    """The states that count, by (unit, state, dim).

    An ensemble's walkers are independent at any one time, and only then. So each is a unit, with
    its last state alone.
    """
    chains, units = runner.chains(law, starts, n_steps), runner.record.units
    states = chains[:, -1].reshape(-1, 1, law.dim) if units == "walkers" else chains
    states = states[:, n_steps // 2 :] if units == "batches" else states
    if (beyond := law.is_beyond_the_wall(states).mean(axis=1)).any():
        sizes = float(beyond.mean()), float(beyond.std() / np.sqrt(len(beyond)))
        rows = states.reshape(-1, law.dim)
        found = Confirmation(law, None, *sizes, np.nan, np.inf, 0, len(starts), n_steps, rows)
        raise _BeyondTheWallError(found)
    return states


def _short_chains(
    runner: Runner, law: Law, steps: float, n_steps: int
) -> tuple[Array, Array, Array]:
    """The statistics at the starts and along the chains, and the states."""
    states = _judged(runner, law, starts := runner.starts(law, steps, n_steps), n_steps)
    along = law.statistics(states)
    return 0 * along if runner.walkers else law.statistics(starts[:, None]), along, states


def _search_short(runner: Runner, candidate: _Candidate, steps: float, n_steps: int) -> None:
    at_start, along, _ = _short_chains(runner, candidate.law, steps, n_steps)
    candidate.at_start.append(at_start)
    candidate.along.append(along)
    at_start, along = np.concatenate(candidate.at_start), np.concatenate(candidate.along)
    candidate.controls = control_coefficients(at_start, along)
    candidate.z = z_values(along - candidate.controls * at_start)


def _confirm_short(runner: Runner, candidate: _Candidate, n_steps: int) -> Confirmation:
    law, k, planned = candidate.law, candidate.worst, _CONFIRMING * runner.lab.effort.small_steps
    sign, control = np.sign(candidate.z[k]) or 1, float(candidate.controls[k])
    limit, first = -np.log(alarm_rate("small_targets") / _ATTEMPTS), runner.record.steps
    scores, states, z, evidence = np.empty(0), [], 0.0, 0.0
    while evidence <= limit:
        spent = (runner.record.steps - first) / planned
        if spent >= _LONGEST or (round(spent, 1) >= 1 and z < _PROMISING * np.sqrt(spent)):
            break
        more = planned * (min(1 - spent, max(spent, 1 / 16)) if round(spent, 1) < 1 else 1 / 2)
        at_start, along, judged = _short_chains(runner, law, more, n_steps)
        scores = np.r_[scores, sign * (along - control * at_start)[:, k]]
        states.append(judged.reshape(-1, law.dim))
        z, evidence = float(z_values(scores)), log_e_value(scores, (1 + control) * law.bounds[k])
    bias, error = sign * scores.mean() / law.sd[k], scores.std() / np.sqrt(len(scores)) / law.sd[k]
    chains, rows = len(scores) // int(np.prod(runner.walkers)), np.concatenate(states)
    sizes = bias, error, z, evidence, limit
    return Confirmation(law, k, *sizes, chains, n_steps, rows, control, z > _DOUBTFUL)


def _batches(runner: Runner, law: Law, starts: Array, n_steps: int) -> tuple[Batches | None, Array]:
    """Of the chains' second halves, and their states. None unless each has crossed the target."""
    states = _judged(runner, law, starts, n_steps)
    if law.uniforms(states).std(axis=1).min() < _COVERED:
        return None, states
    return Batches(law.statistics(states.reshape(len(states), _BATCHES, -1, law.dim))), states


def _search_long(runner: Runner, candidate: _Candidate, steps: float, n_steps: int) -> None:
    starts = runner.starts(candidate.law, steps, n_steps, least=2)
    batches = _batches(runner, candidate.law, starts, n_steps)[0]
    candidate.z = batches.mean / batches.error if batches else np.zeros(1)


def _confirm_long(runner: Runner, candidate: _Candidate, n_steps: int) -> Confirmation:
    """From starts all round the target, so that chains which agree have mixed.

    A bias must be seen twice, and must not fade in chains that are five times as long.
    """
    law, k, sign = candidate.law, candidate.worst, np.sign(candidate.z[candidate.worst]) or 1
    first = int(_CONFIRMING * runner.lab.effort.small_steps / _CHAINS)
    limit = -special.stdtrit(_CHAINS * (_BATCHES - 1), alarm_rate("small_targets") / _ATTEMPTS)
    angles, before = 2 * np.pi * np.arange(_CHAINS) / _CHAINS, None
    for n_steps in (first, _LONGER * first):
        draws = law.draws(runner.rng, 200)
        starts = draws[np.argmax(law.uniforms(draws)[:, :2] @ [np.cos(angles), np.sin(angles)], 0)]
        batches, states = _batches(runner, law, starts, n_steps)
        if not batches or batches.error_between[k] > _MIXED * batches.error_within[k]:
            raise LeftOutError("its chains mix too slowly there to be judged")
        bias, error = float(batches.mean[k] / law.sd[k]), float(batches.error[k] / law.sd[k])
        t, z = (sign * bias - _MARGIN) / error, sign * bias / error
        lasts = before is not None and sign * bias > sign * before / 2
        found = Confirmation(
            law, k, bias, error, z, t * lasts, limit, _CHAINS, n_steps, states.reshape(-1, law.dim)
        )
        if z < _PROMISING:
            break
        before = bias
    return replace(found, is_doubtful=found.evidence > _DOUBTFUL)


def _race(runner: Runner) -> None:
    """Successive halving. A gross fault is put to the test as soon as it is seen."""
    record, budget, dim = runner.record, runner.lab.effort.small_steps, runner.lab.info.small_dim
    n_steps = int(np.clip(budget / _ENSEMBLES / np.prod(runner.walkers), 1, _STEPS))
    scales = runner.bold_scales(n_steps)
    rounds, search, confirm = [(kept, n_steps) for kept in _KEPT], _search_short, _confirm_short
    if record.units == "batches":
        rounds = [(14 >> n, int(share * budget)) for n, share in enumerate(_LENGTHS)]
        scales, search, confirm = scales[1:], _search_long, _confirm_long
    candidates = [_Candidate(Law(shape, scale, dim)) for scale, shape in product(scales, SHAPES)]
    attempts = 0

    def ran(candidate: _Candidate, work: Callable[[], object]) -> bool:
        try:
            work()
        except LeftOutError as error:
            record.left_out.setdefault(
                candidate.law.shape, f"at the scale {candidate.law.scale:g}, {error}"
            )
            candidates.remove(candidate)
            return False
        record.shapes += [candidate.law.shape] * (candidate.law.shape not in record.shapes)
        return True

    def confirmed(candidate: _Candidate) -> bool:
        nonlocal attempts
        attempts += 1
        return ran(candidate, lambda: setattr(record, "last", confirm(runner, candidate, n_steps)))

    for kept, length in rounds:
        for candidate in candidates[:kept]:
            steps = _SEARCH * budget / len(rounds) / kept
            has_run = ran(candidate, partial(search, runner, candidate, steps, length))
            is_gross = has_run and record.units != "batches" and abs(candidate.z).max() > _GROSS
            if is_gross and not attempts and confirmed(candidate) and record.is_biased:
                return
        candidates[:kept] = sorted(candidates[:kept], key=lambda each: -abs(each.z).max())
    while candidates and attempts < _ATTEMPTS and not confirmed(candidates[0]):
        pass


@once
def on_small_targets(lab: Lab) -> SmallTargets:
    runner = Runner(lab)
    try:
        _race(runner)
    except _BeyondTheWallError as error:
        runner.record.last = error.found
    except LeftOutError as error:
        runner.record.left_out = dict.fromkeys(SHAPES, str(error))
    return runner.record
