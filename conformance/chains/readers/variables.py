"""Reads named arrays, wherever they are stored: the draws, and all that goes with them."""

import math
from collections.abc import Mapping

from poisson64.reference_impl.problem import N_THETA

from .arrays import read_array
from .candidates import FoundDraws, find_draws
from .intake import Intake
from .labels import grouped
from .roles import is_ignored
from .settings import read_settings, tell_of_unused
from .slabs import Variable, by_field, only_numbers_an_axis
from .whole_run import is_of_the_draws, read_log_evidence, read_warm_up, settings_among


def read_variables(intake: Intake, source: str, variables: Mapping[str, Variable]) -> None:
    traces = intake.traces
    everything = {k: v for pair in variables.items() for k, v in by_field(*pair).items()}
    ignored = [name for name in everything if name and is_ignored(traces, name)]
    found = find_draws(traces, source, {n: v for n, v in everything.items() if n not in ignored})
    others = {name: v for name, v in found.others.items() if is_of_the_draws(name)}

    # ArviZ keeps the warm-up apart from the draws, whatever the sampler's settings say.
    has_groups = found.members[0].startswith("posterior/")
    is_arviz = has_groups or "draw" in (next(iter(found.arrays.values())).dimensions or ())
    count = sum(array.size for array in found.arrays.values()) // N_THETA
    given = settings_among(others, chains=_likely_chains(found), draws=count)
    settings, unused = read_settings(traces, source, given, may_hold_warm_up=not is_arviz)
    used = given.keys() - unused
    others = {name: v for name, v in others.items() if v.kind != "attribute" and name not in used}

    chains_before, rows_before = len(traces.chains), traces.rows_read
    with intake.with_settings(settings):
        for name, array in found.arrays.items():
            where = f"{source}, {name}" if len(found.arrays) > 1 else source
            used |= read_array(intake, where, array, found, others)
    chains = traces.chains[chains_before:]
    if has_groups:
        used |= read_warm_up(traces, chains, found.others)
    used |= read_log_evidence(traces, source, others, len(chains), traces.rows_read - rows_before)

    idle = {
        n: v for n, v in found.others.items() if n not in used and not only_numbers_an_axis(n, v)
    }
    tell_of_unused(traces, [name for name, v in idle.items() if v.kind == "attribute"])
    names = [name for name, v in idle.items() if v.kind != "attribute"]
    traces.tell("passed over", *map(repr, grouped([*names, *ignored])))


def _likely_chains(found: FoundDraws) -> int:
    """Return how many chains the draws seem to have, before their axes are settled."""
    if len(found.arrays) > 1:
        return len(found.arrays)
    [array] = found.arrays.values()
    if array.axes and len(array.axes) == len(array.shape):
        sizes = dict(zip(array.axes, array.shape, strict=True))
        return math.prod(sizes.get(axis, 1) for axis in ("chain", "walker"))
    lengths = [size for size in array.shape if size != N_THETA]
    return min(lengths) if len(lengths) == 2 else 1
