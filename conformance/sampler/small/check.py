"""The verdict on the small targets, with the picture and the script that show a bias."""

from collections import defaultdict
from typing import Any

import numpy as np

from ...results import Measurement, Result
from .record import Confirmation, SmallTargets

_EXACT_DRAWS = 100_000  # Judgement: for a smooth picture of the truth.
_SCRIPT = """\
law = Law({law.shape!r}, scale={law.scale}, dim={law.dim})
target, starts = law.target({{backend}}), law.draws(np.random.default_rng(0), {chains}{{walkers}})
chains = [port.sample_from(target, x.copy(), {n_steps}, seed) for seed, x in enumerate(starts)]
states = np.array(chains)[:, {judged}
"""
_OF_A_STATISTIC = """\
k = law.names.index({name!r})
scores = law.statistics(states)[:, k]{control}
bias, error = scores.mean() / law.sd[k], scores.std() / len(scores) ** 0.5 / law.sd[k]
print(f"{{law.names[k]}} is off by {{bias:.3f}} ± {{error:.3f}} standard deviations")
"""
_OF_THE_WALL = """\
print(f"{law.is_beyond_the_wall(states).mean():.2%} of the states lie where the density is 0")
"""


def small_targets(found: SmallTargets) -> Result:
    """The sampler keeps each small target."""
    by_reason = defaultdict(list)
    for shape, why in found.left_out.items():
        by_reason[why].append(shape)
    left_out = [
        f"the small target {', '.join(map(repr, s))}: {why}." for why, s in by_reason.items()
    ]
    facts: dict[str, Any] = {"small_target_steps": found.steps}
    if not (last := found.last):
        why = next(iter(by_reason), "nothing could be measured")
        return Result("skip", f"the small targets: {why}.", facts=facts)
    where = f"on the small target {last.law.shape!r} at the scale {last.law.scale:g}"
    if last.statistic is None:
        measured = Measurement("the share of states where the density is 0", last.bias, 0)
        share = f"{last.bias:.2%} ± {last.error:.2%}"
        message = f"{where}, {share} of the states have the density 0."
    else:
        name = (
            "t of the lasting bias"
            if found.units == "batches"
            else "log of the evidence for a bias"
        )
        measured = Measurement(f"the {name}", max(last.evidence, 0), last.limit)
        message = (
            f"{where}, {last.law.names[last.statistic]} is off by {last.bias:+.3f} ± "
            f"{last.error:.3f} standard deviations, in {last.chains:,} fresh chains of "
            f"{last.n_steps:,} steps."
        )
        facts |= {
            "small_target_bias": last.bias,
            "small_target_error": last.error,
            "small_target_z": last.z,
        }
    result = Result.of([measured], message)
    result.facts, result.left_out = facts | {"small_targets": len(found.shapes)}, left_out
    if last.is_doubtful and not last.is_biased:
        result.status = "inconclusive"
        result.message = (
            f"{message} That is suspicious, but not certain. Use a higher --impl-effort."
        )
    if result.status != "pass":
        result.script, result.figures = (
            _script(last, found.units),
            {"small_target": _marginals(last)},
        )
    return result


def _script(found: Confirmation, units: str) -> str:
    judged = {
        "chains": ":]",
        "walkers": "-1].reshape(-1, 1, law.dim)  # Each walker's last state.",
        "batches": f"{found.n_steps // 2}:]",
    }
    script = _SCRIPT.format(**vars(found), judged=judged[units])
    if found.statistic is None:
        return script + _OF_THE_WALL
    control = f" - {found.control:.3f} * law.statistics(starts[:, None])[:, k]" * (
        found.control > 0
    )
    return script + _OF_A_STATISTIC.format(name=found.law.names[found.statistic], control=control)


def _marginals(found: Confirmation) -> list[dict[str, Any]]:
    """Of the two coordinates in the statistic: the chains' histogram, and that of exact draws."""
    law, figures = found.law, []
    exact = law.draws(np.random.default_rng(0), _EXACT_DRAWS)
    for k in law.pairs[(found.statistic or 0) * len(law.pairs) // len(law.names)]:
        low, high = np.quantile(exact[:, k], [0.005, 0.995])
        edges = np.linspace(low - (high - low) / 10, high + (high - low) / 10, 37)
        chains, truth = (np.histogram(x[:, k], edges)[0] / len(x) for x in (found.states, exact))
        shares = {"chains": chains.round(5), "truth": truth.round(5)}
        figures.append({"shape": law.shape, "coordinate": k, "range": edges[[0, -1]]} | shares)
    return figures
