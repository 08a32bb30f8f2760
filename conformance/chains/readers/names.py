"""Finding θ among named columns or variables."""

import re
from collections import defaultdict
from collections.abc import Iterable

from poisson64.reference_impl.problem import N_THETA

from ..traces import ChainError, Reading

LOGGED = ("lp__", "lp", "logp", "log_prob", "log_posterior", "logposterior", "logpost")
_INDEXED = re.compile(r"(.*?)[._\[( ]*(\d+(?:[._, ]+\d+)?)[\])]?")


def families(names: Iterable[str]) -> dict[str, list[str]]:
    """The sets of 64 names such as theta.1 or x[0], by their stem, in the order of the index."""
    members = defaultdict(list)
    for name in names:
        if match := _INDEXED.fullmatch(name):
            members[match[1]].append(([int(n) for n in re.findall(r"\d+", match[2])], name))
    return {
        stem: [name for _, name in sorted(found)]
        for stem, found in members.items()
        if len({name for _, name in found}) == len(found) == N_THETA
    }


def choose(source: str, candidates: Iterable[str], reading: Reading) -> str:
    """The one variable that holds the draws."""
    names = list(candidates)
    if reading.variable is not None:
        if reading.variable not in names:
            there = f"; there are {', '.join(names)}" if names else ""
            raise ChainError(f"{source} has no variable {reading.variable!r} of 64 values{there}")
        return reading.variable
    usual = "log_theta" if reading.log_theta else "theta"
    if usual in names or len(names) == 1:
        return usual if usual in names else names[0]
    if not names:
        raise ChainError(f"{source} has no variable with 64 values for each draw")
    raise ChainError(f"{source} has the variables {', '.join(names)}: pick one with --variable")
