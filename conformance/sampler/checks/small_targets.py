"""What must hold on the small targets, and how to show a bias again."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from poisson64.kernel_tests.reasons import Crashed, LacksAMember, MixesTooSlowly, Reason
from poisson64.kernel_tests.small.candidates import ENOUGH_POWER
from poisson64.kernel_tests.small.laws import Law
from poisson64.kernel_tests.small.measuring import LARGEST_DIM
from poisson64.kernel_tests.small.narrowing import steps_to_show
from poisson64.kernel_tests.small.records import (
    Escape,
    Sample,
    SharedRows,
    SmallTargets,
    Trial,
    Trouble,
)
from poisson64.kernel_tests.small.runner import Units
from poisson64.kernel_tests.small.shapes import ROUND
from poisson64.kernel_tests.small.statistics import statistics_of

from ...results import Finding, Measurement
from ..observation import Basis, Flaw, Observation, Obstacle, Power
from ..reasons import TargetsUntested
from .marginals import marginals

_Z_IN_A_SCRIPT = 9  # A script takes enough steps for a bias to have this z,
_FEWEST_IN_A_SCRIPT = 6000  # and at least so many.
_HOLDS_ITS_TARGET = (
    "bold steps, on targets that are narrower than the one tuned on: the settings of warm_up hold "
    "that target. Let a compiled step take the target as an argument, and they are tested."
)
_ACCEPTS_NAN = (
    "The sampler moves to states whose log density is NaN. The benchmark never gives NaN, but "
    "other models do. Write its accept test so that NaN rejects: `if log(u) < ratio: accept`."
)


def small_targets(found: SmallTargets, units: Units, walkers: int | None) -> Observation:
    """The sampler keeps each small target."""
    facts = where_it_ran(found)
    if found.breach:
        return replace(of_a_breach(found.breach, units), facts=facts)
    untested = found.untested
    if not found.tested and all(isinstance(each.reason, LacksAMember) for each in untested):
        obstacle = Obstacle(what="the test on the small targets", reason=untested[0].reason)
        return Observation(obstacle=obstacle, facts=facts)

    seen = Observation()
    if found.trials:
        worst = max(found.trials, key=lambda trial: (trial.rejects, trial.is_doubtful, trial.z))
        seen = _of_a_trial(worst, units, walkers)
    for trial in found.trials:
        if trial.bias.sample.law.dim == LARGEST_DIM and (trial.visible or np.inf) <= ENOUGH_POWER:
            # A power 1 - t makes all variances 1 / (1 - t), which is the larger error of the two.
            t = trial.visible or 0.0
            facts["visible_error_in_variances"] = t / (1 - t)
            seen = replace(seen, power=frozenset([Power.BIAS_IN_64]))
    if unexcused := _unexcused(found):
        seen = replace(seen, weakness=TargetsUntested(" ".join(in_words(unexcused))))
    return replace(
        seen,
        facts={**facts, **seen.facts},
        left_out=in_words(untested) + ([_HOLDS_ITS_TARGET] if found.holds_its_target else []),
        warnings=[_ACCEPTS_NAN] if found.accepts_nan else [],
    )


def where_it_ran(found: SmallTargets) -> dict[str, Any]:
    """Return the report's facts on the targets on which the sampler ran and moved."""
    return {
        "small_target_steps": found.steps,
        "small_targets": len({law.shape for law in found.tested}),
        "small_target_dims": sorted({law.dim for law in found.tested}),
    }


def _unexcused(found: SmallTargets) -> list[Trouble]:
    """Return the untested targets that keep the sampler from passing."""
    tried = [*found.tested, *(each.law for each in found.troubles if not each.is_at_every_scale)]
    searched_in = [law.dim for law in tried if law.shape is not ROUND]
    dim = min(searched_in, default=LARGEST_DIM)
    unexcused = []
    for trouble in found.untested:
        if trouble.law.dim != dim:
            continue  # A sampler need work in only one dimension, as the benchmark has just 64.
        if trouble.law.shape.has_walls:
            continue  # The benchmark has none.
        if isinstance(trouble.reason, LacksAMember | MixesTooSlowly):
            continue  # Neither is a bug of the port.
        unexcused.append(trouble)
    return unexcused


def untested_in_words(found: SmallTargets, excused: type[Reason]) -> list[str]:
    troubles = [*found.untested]
    if isinstance(found.breach, Trouble):
        troubles.append(found.breach)
    return in_words([each for each in troubles if not isinstance(each.reason, excused)])


def in_words(troubles: list[Trouble]) -> list[str]:
    shapes = defaultdict(list)
    for trouble in troubles:
        shapes[trouble.law.dim, str(trouble.reason)].append(repr(trouble.law.shape.name))
    return [
        f"the small target {', '.join(names)} in {dim} dimensions: {why}."
        for (dim, why), names in shapes.items()
    ]


def where(law: Law, with_scale: bool = True) -> str:
    where = f"on the small target {law.shape.name!r} in {law.dim} dimensions"
    return f"{where}, at the scale {law.scale:g}" if with_scale else where


def of_a_breach(breach: Escape | SharedRows | Trouble, units: Units = "chains") -> Observation:
    if isinstance(breach, Trouble):
        words = f"{where(breach.law, not breach.is_at_every_scale)}, {breach.reason}."
        if isinstance(breach.reason, Crashed):
            return Observation(flaw=Flaw(words=words, basis=Basis.BREAKDOWN))
        symptom = Finding.of(
            "where-small-targets",
            "sample_from does not return a chain of finite states on every target.",
            "return n_steps rows of target.dim finite numbers. Reject a proposal whose log "
            "density is -inf, and repeat the state.",
        )
        return Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT, findings=[symptom]))
    if isinstance(breach, SharedRows):
        words = (
            f"{where(breach.law)}, all rows are the same in {breach.chains} chains that left "
            "their start."
        )
        findings = [Finding.of("shared-rows")]
        return Observation(flaw=Flaw(words=words, basis=Basis.CONTRACT, findings=findings))
    flaw = Flaw(
        words=f"{where(breach.sample.law)}, {breach.share:.2%} ± {breach.error:.2%} of the "
        "states have the density 0.",
        basis=Basis.CONTRACT,
        recipe=_recipe(breach.sample, units, _Z_IN_A_SCRIPT * breach.sample.n_steps / breach.share),
        figures=_figures(breach.sample, (0, 1)),
    )
    measured = Measurement("the share of states where the density is 0", breach.share, 0)
    return Observation(flaw=flaw, measurements=[measured])


def _of_a_trial(trial: Trial, units: Units, walkers: int | None) -> Observation:
    bias, is_nominal = trial.bias, units == "batches"
    name = "the t of the lasting bias" if is_nominal else "the log of the e-value for a bias"
    seen = Observation(
        measurements=[Measurement(name, max(trial.value, 0), trial.limit)],
        facts={
            "small_target_bias": bias.size,
            "small_target_error": bias.error,
            "small_target_z": trial.z,
        },
    )
    if trial.coupling:
        words = (
            f"{where(bias.sample.law)}, no walker drifts, but they move together: an ensemble's "
            f"mean has {trial.coupling:.3g} times the variance that independent walkers give it."
        )
        findings = [Finding.of("coupled-walkers")]
        return replace(seen, flaw=Flaw(words=words, basis=Basis.BOUND, findings=findings))
    if not (trial.rejects or trial.is_doubtful):
        return seen

    statistics = statistics_of(bias.sample.law, walkers)
    statistic = statistics.names[bias.statistic]
    flaw = Flaw(
        words=f"{where(bias.sample.law)}, {statistic} is off by {bias.size:+.3f} ± "
        f"{bias.error:.3f} standard deviations, in {bias.sample.chains:,} fresh "
        f"{'ensembles' if walkers else 'chains'} of {bias.sample.n_steps:,} steps.",
        basis=Basis.BOUND,
        recipe=_recipe(bias.sample, units, steps_to_show(bias, walkers, _Z_IN_A_SCRIPT)),
        figures=_figures(bias.sample, statistics.coordinates(bias.statistic)),
    )
    if not trial.rejects:
        words = f"{flaw.words} That is suspicious, but not certain. Use a higher --impl-effort."
        return replace(seen, flaw=replace(flaw, words=words, basis=Basis.DOUBT))
    if not is_nominal:
        return replace(seen, flaw=flaw)
    # A trial with long chains rejects only after a second, longer set has shown its bias too. So
    # the repeat that a nominal flaw needs has been made, and this flaw is what it found.
    flaw = replace(flaw, basis=Basis.NOMINAL)
    return replace(seen, flaw=flaw, repeat=Observation(flaw=flaw))


def _recipe(sample: Sample, units: Units, steps: float) -> dict[str, Any]:
    """Return the arguments of `measure_bias` that show the flaw."""
    law = sample.law
    recipe: dict[str, Any] = {
        "target": [law.shape.name, law.scale, law.dim],
        "steps": int(float(f"{max(steps, _FEWEST_IN_A_SCRIPT):.2g}")),
    }
    if units == "batches":
        steps = max(recipe["steps"], 2 * sample.chains * sample.n_steps)
        recipe |= {"steps": steps, "n_steps": sample.n_steps, "burn_in": sample.n_steps // 2}
    return recipe


def _figures(sample: Sample, coordinates: tuple[int, int]) -> dict[str, Any]:
    return {"small_target": marginals(sample.law, sample.states, coordinates)}
