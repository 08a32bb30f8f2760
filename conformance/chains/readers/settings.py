"""What a file says once for a whole run: its thinning, warm-up, cost and log-evidence.

It makes no difference here whether a setting was an attribute, a comment or a single number.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from poisson64.fixtures import Array

from ...options import two_readings
from ..read_options import MOST_EVALUATIONS
from ..traces import Trace, Traces
from .roles import bare, cost_unit, is_ignored, note_log_evidence, role_of, tell_cost

_IN_A_COMMENT = re.compile(r"([A-Za-z][\w.]*)\"? *[=:] *\"?([^\s;,\"}]+(?:,\d+)*)")
_FLAGS = {"true": 1.0, "false": 0.0}
_WARM_UP_LENGTH = re.compile(r"(n|num)?_?(warm_?up|burn_?in)")
_WARM_UP_IS_SAVED = re.compile(r"save_?(warm_?up|burn_?in)")


@dataclass(frozen=True)
class Setting:
    name: str  # As the file spells it.
    values: Array  # One number, or one for each chain.

    def by_chain(self, chains: int) -> Array:
        """Return a value for each chain. Where they cannot be matched, the largest counts."""
        return self.values if len(self.values) == chains else np.full(chains, self.values.max())


@dataclass(frozen=True, kw_only=True)
class Settings:
    thin: Setting | None = None  # Steps for each saved row.
    cost: Setting | None = None  # Evaluations, for each step or for the whole run.
    warm_up_rows: int = 0  # Of each chain, at the start of its saved rows.


def in_comments(lines: Iterable[str]) -> dict[str, str]:
    """Return the settings in lines such as "# thin = 10", as Stan writes them."""
    comments = (line for line in lines if line.lstrip(' \t"').startswith(("#", "%")))
    return dict(pair for line in comments for pair in _IN_A_COMMENT.findall(line))


def read_settings(
    traces: Traces, source: str, given: Mapping[str, Any], may_hold_warm_up: bool = True
) -> tuple[Settings, list[str]]:
    """Return what the named values say, and the names of those that have no part in it."""
    given = {name: value for name, value in given.items() if not is_ignored(traces, name)}
    numbers = {name: found for name, value in given.items() if len(found := _numbers(value))}
    thin = _largest_count(traces, given, numbers, "thin")
    cost = _largest_count(traces, given, numbers, "cost")
    used = {name for name in numbers if thin and role_of(name) == "thin"}
    if thin and thin.values.max() > 1:
        traces.tell("thinning", repr(thin.name))
    if cost:
        used.add(cost.name)
    for name in numbers:
        if role_of(name) == "log-evidence":
            for n, value in enumerate(numbers[name]):
                note_log_evidence(traces, f"{source}, {n}", name, np.array([value]))
            used.add(name)

    warm_up_rows = 0
    length = next((name for name in numbers if _WARM_UP_LENGTH.fullmatch(bare(name))), None)
    is_saved = next((name for name in numbers if _WARM_UP_IS_SAVED.fullmatch(bare(name))), None)
    if may_hold_warm_up and length and is_saved and numbers[is_saved][0] == 1:
        steps = np.clip(numbers[length][0], 0, MOST_EVALUATIONS)
        if warm_up_rows := int(np.ceil(steps / (thin.values.max() if thin else 1))):
            traces.tell("burn-in", f"the file's setting {length!r}")
        used |= {length, is_saved}
    settings = Settings(thin=thin, cost=cost, warm_up_rows=warm_up_rows)
    return settings, [name for name in given if name not in used]


def tell_of_unused(traces: Traces, names: Iterable[str]) -> None:
    traces.tell("settings passed over", *(repr(re.split("[/@]", name)[-1]) for name in names))


def _numbers(value: Any) -> Array:
    """Return the finite numbers that a value spells, or none if any of its parts is no number."""
    try:
        words = [
            (item.decode() if isinstance(item, bytes) else str(item)).lower()
            for item in np.ravel(value).tolist()
        ]
        if isinstance(value, str) and two_readings(value):
            return np.empty(0)
        numbers = np.array([float(_FLAGS.get(word, word)) for word in words])
    except ValueError:
        return np.empty(0)
    return numbers if np.isfinite(numbers).all() else np.empty(0)


def _largest_count(
    traces: Traces, given: Mapping[str, Any], numbers: Mapping[str, Array], role: str
) -> Setting | None:
    """Of the settings with this role, return the largest, which flatters the sampler least."""
    counts = []
    for name in (name for name in given if role_of(name) == role):
        values = numbers.get(name, np.empty(0))
        if len(values) and np.all((values >= 1) & (values <= MOST_EVALUATIONS) & (values % 1 == 0)):
            counts.append(Setting(name=name, values=values))
        elif not len(values) or values.any():  # Zero means none.
            traces.note(
                f"The setting {name!r} is not clearly a whole number, so it is passed over. State "
                "the run's cost with --evaluations."
            )
    return max(counts, key=lambda setting: setting.values.max(), default=None)


def apply_to_chains(traces: Traces, settings: Settings, chains: list[Trace]) -> None:
    """Give the chains of a file that has been read its thinning and its cost."""
    if settings.thin:
        for trace, thin in zip(chains, settings.thin.by_chain(len(chains)), strict=True):
            trace.thin = int(thin)
    if not settings.cost:
        return
    if not chains or any(trace.evaluations for trace in chains):
        traces.tell("passed over", repr(settings.cost.name))
    else:
        _apply_cost(traces, settings.cost, chains)


def _apply_cost(traces: Traces, cost: Setting, chains: list[Trace]) -> None:
    """Give the chains a cost that is stated once.

    One below the number of rows is that of each step, since no run has fewer steps than rows.
    """
    rows = np.array([trace.rows for trace in chains])
    values, unit = cost.by_chain(len(chains)), cost_unit(cost.name)
    if unit in ("leapfrog", "integrator") or np.all(values < rows):
        for trace, value in zip(chains, values, strict=True):
            trace.evaluations = float(value * trace.rows)
        tell_cost(traces, cost.name)
        traces.tell("cost", "taken to be that of each step")
        return
    if unit == "steps":
        traces.tell("passed over", repr(cost.name))
        traces.note(
            f"The setting {cost.name!r} may count the steps of the whole run, which says nothing "
            "of their cost. It is passed over."
        )
        return
    is_of_all = len(cost.values) < len(chains) and values[0] >= rows.sum()
    for trace, value in zip(
        chains, values * rows / rows.sum() if is_of_all else values, strict=True
    ):
        trace.evaluations, trace.is_cost_complete = float(value), True
    of = "all chains in its file" if is_of_all else "a whole chain"
    traces.tell("cost", repr(cost.name), f"taken to be that of {of}")
