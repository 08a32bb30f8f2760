"""What must hold on the small targets, with the picture and the script that show a bias."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from poisson64.kernel_tests.small.records import Confirmation, Escape, Sample, SmallTargets
from poisson64.kernel_tests.small.runner import Units
from poisson64.kernel_tests.small.statistics import Statistics

from ...results import Measurement
from ..observation import Basis, Flaw, Observation, Obstacle, Power
from ..reasons import NothingMeasured

_EXACT_DRAWS = 100_000  # For a smooth picture of the truth.
_SCRIPT = """\
law = Law(shape=SHAPES[{law.shape.name!r}], scale={law.scale}, dim={law.dim})
target = SmallTarget(law.shape.name, law.scale, law.dim, backend={{backend}})
starts = law.draws(np.random.default_rng(0), {chains}{{walkers}})
chains = [port.sample_from(target, x.copy(), {n_steps}, seed) for seed, x in enumerate(starts)]
states = np.array(chains)[:, {judged}
"""
_OF_A_STATISTIC = """\
statistics = Statistics(law)
k = statistics.names.index({name!r})
drifts = statistics(states)[:, k]{control}
bias, error = np.array([drifts.mean(), drifts.std() / len(drifts) ** 0.5]) / statistics.sd[k]
print(f"{{statistics.names[k]}} is off by {{bias:.3f}} ± {{error:.3f}} standard deviations")
"""
_OF_AN_ESCAPE = """\
print(f"{law.is_outside(states).mean():.2%} of the states lie where the density is 0")
"""


def small_targets(found: SmallTargets, units: Units) -> Observation:
    """The sampler keeps each small target."""
    facts: dict[str, Any] = {"small_target_steps": found.steps}
    if found.escape:
        seen = _of_an_escape(found.escape, units)
    elif found.last:
        seen = _of_a_confirmation(found.last, units)
    else:
        reason = next(iter(found.left_out.values()), NothingMeasured())
        obstacle = Obstacle(what="the test on the small targets", reason=reason)
        return Observation(obstacle=obstacle, facts=facts)
    return replace(
        seen,
        power=frozenset([Power.SMALL_TARGETS]),
        facts={**facts, **seen.facts, "small_targets": len(found.tested)},
        left_out=_left_out(found),
    )


def _left_out(found: SmallTargets) -> list[str]:
    by_reason = defaultdict(list)
    for shape, reason in found.left_out.items():
        by_reason[str(reason)].append(repr(shape))
    return [f"the small target {', '.join(shapes)}: {why}." for why, shapes in by_reason.items()]


def _where(sample: Sample) -> str:
    return f"on the small target {sample.law.shape.name!r} at the scale {sample.law.scale:g}"


def _of_an_escape(escape: Escape, units: Units) -> Observation:
    flaw = Flaw(
        words=f"{_where(escape.sample)}, {escape.share:.2%} ± {escape.error:.2%} of the states "
        "have the density 0.",
        basis=Basis.CONTRACT,
        script=_script(escape.sample, units) + _OF_AN_ESCAPE,
        figures=_marginals(escape.sample, (0, 1)),
    )
    measured = Measurement("the share of states where the density is 0", escape.share, 0)
    return Observation(flaw=flaw, measurements=[measured])


def _of_a_confirmation(last: Confirmation, units: Units) -> Observation:
    is_nominal = units == "batches"
    name = "the t of the lasting bias" if is_nominal else "the log of the e-value for a bias"
    seen = Observation(
        measurements=[Measurement(name, max(last.value, 0), last.limit)],
        facts={
            "small_target_bias": last.bias,
            "small_target_error": last.error,
            "small_target_z": last.z,
        },
    )
    if not (last.rejects or last.is_doubtful):
        return seen
    statistics = Statistics(last.sample.law)
    statistic = statistics.names[last.statistic]
    words = (
        f"{_where(last.sample)}, {statistic} is off by {last.bias:+.3f} ± {last.error:.3f} "
        f"standard deviations, in {last.sample.chains:,} fresh chains of "
        f"{last.sample.n_steps:,} steps."
    )
    basis = Basis.NOMINAL if is_nominal else Basis.BOUND
    if not last.rejects:
        words += " That is suspicious, but not certain. Use a higher --impl-effort."
        basis = Basis.DOUBT
    control = f" - {last.control:.3f} * statistics(starts[:, None])[:, k]" if last.control else ""
    flaw = Flaw(
        words=words,
        basis=basis,
        script=_script(last.sample, units)
        + _OF_A_STATISTIC.format(name=statistic, control=control),
        figures=_marginals(last.sample, statistics.coordinates(last.statistic)),
    )
    return replace(seen, flaw=flaw)


def _script(sample: Sample, units: Units) -> str:
    judged = {
        "chains": ":]",
        "walkers": "-1].reshape(-1, 1, law.dim)  # Each walker's last state.",
        "batches": f"{sample.n_steps // 2}:]",
    }
    return _SCRIPT.format(**vars(sample), judged=judged[units])


def _marginals(sample: Sample, coordinates: tuple[int, int]) -> dict[str, Any]:
    """Return the chains' histogram of each coordinate, and that of exact draws."""
    exact = sample.law.draws(np.random.default_rng(0), _EXACT_DRAWS)
    figures = []
    for k in coordinates:
        low, high = np.quantile(exact[:, k], [0.005, 0.995])
        edges = np.linspace(low - (high - low) / 10, high + (high - low) / 10, 37)
        chains, truth = (np.histogram(x[:, k], edges)[0] / len(x) for x in (sample.states, exact))
        figures.append(
            {
                "shape": sample.law.shape.name,
                "coordinate": k,
                "range": edges[[0, -1]],
                "chains": chains.round(5),
                "truth": truth.round(5),
            }
        )
    return {"small_target": figures}
