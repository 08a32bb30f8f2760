"""What each named column or variable is for. Any that has no part is listed, or asked about."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from poisson64.fixtures import Array
from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, NoDrawsError, ReadOptions
from ..traces import Rows, Traces

_LOG_DENSITY = r"lp|log_?(p|prob|pdf|density|post|posterior|target)|ln_?(prob|post)|posterior"
# Matched against `bare` names.
_ROLES = {
    "logged": rf"(minus|neg_?)?({_LOG_DENSITY})",
    "weight": r"((log|ln)_?)?weights?",
    "cost": r"n_leapfrog|n_steps|num_steps|num_integration_steps|n_evals?|evaluations",
    "chain": r"(chain|walker)s?(_?(id|idx|index|no|num|number))?",
    "step": r"iter|iteration|step|draw",
    "accepted": r"accepted",
    "warm-up": r"(is_)?(warm_?up|tune|burn_?in)",
}
_MAY_BE_WEIGHTS = re.compile(
    r".*weight.*|(log|ln|l)?_?(w|wt|wts|iw)|counts?|mult(iplicity)?|repeats"
)
_INDEXED = re.compile(r"(.*?)[._\[({ ]*(\d+(?:[._, ]+\d+)?)[\])}]?")
_IN_A_TUPLE = re.compile(r"\(.*'([^']*\[[\d, ]+\])'.*\)")  # ArviZ's ('theta[10]', 10).
_NAMES_LOGS = re.compile(r"(log|ln)_?theta", re.IGNORECASE)


def bare(name: str) -> str:
    """Without a group, and without the marks by which tools set their own names apart."""
    leaf = re.split(r"/|(?<=\w)\.(?=[a-z])", name.lower())[-1]
    return re.sub(r"[ -]", "_", re.sub(r"\('sample_stats', '(.*)'\)", r"\1", leaf).strip("._ "))


def families(names: Iterable[str], size: int | None = N_THETA) -> dict[str, list[str]]:
    """The sets of names such as theta.1 or x[0], by their stem, in the order of the index."""
    members = defaultdict(list)
    for name in names:
        inner = _IN_A_TUPLE.fullmatch(name)
        if match := _INDEXED.fullmatch(inner[1] if inner else name):
            members[match[1]].append(([int(n) for n in re.findall(r"\d+", match[2])], name))
    return {
        stem: [name for _, name in sorted(found)]
        for stem, found in members.items()
        if len({name for _, name in found}) == len(found) == (size or len(found))
    }


def choose(source: str, candidates: Iterable[str], options: ReadOptions) -> str:
    """The one variable that holds the draws."""
    names = list(candidates)
    wanted = options.variable or ("log_theta" if options.log_theta else "theta")
    if fitting := [name for name in names if wanted in (name, re.split(r"[/.]", name)[-1])]:
        names = fitting
    elif options.variable is not None:
        there = f"; there are {', '.join(names)}" if names else ""
        raise ChainError(f"{source} has no variable {options.variable!r} of 64 values{there}")
    if len(names) == 1:
        return names[0]
    if not names:
        raise NoDrawsError(f"{source} has no variable with 64 values for each draw")
    raise ChainError(f"{source} has the variables {', '.join(names)}: pick one with --variable")


def is_in_logs(traces: Traces, name: str, cells: str) -> bool:
    """Whether the draws are ln θ by their name. Says which cells were read, and as what."""
    by_name = bool(_NAMES_LOGS.fullmatch(bare(name)))
    how = (
        "ln θ, by --log-theta" if traces.options.log_theta else "ln θ, by name" if by_name else "θ"
    )
    traces.tell("cells", f"{cells}, as {how}")
    return by_name


def role_of(name: str) -> str | None:
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, bare(name))), None)


@dataclass(frozen=True)
class Roles:
    """The name that plays each part, among those that have a value for each draw."""

    names: Mapping[str, str]

    @classmethod
    def among(
        cls, traces: Traces, source: str, names: Iterable[str], parts: Iterable[str] = _ROLES
    ) -> "Roles":
        options, parts = traces.options, set(parts)
        names = [name for name in names if not {name, bare(name)} & set(options.ignore)]
        found: dict[str, str] = {}
        for part, asked in (("weight", options.weights), ("chain", options.chains_by)):
            if asked and not (fitting := [n for n in names if asked in (n, bare(n))]):
                raise ChainError(f"{source} has no {asked!r} with one value for each draw")
            found |= {part: fitting[0]} if asked else {}
        for name in names:
            role = role_of(name) if name not in found.values() else "taken"
            if role in parts and role not in found:
                found[role] = name
            elif role == "weight" or (not role and _MAY_BE_WEIGHTS.fullmatch(bare(name))):
                if not options.weights:
                    raise ChainError(
                        f"{source} has {name!r}. Are those the weights of the draws? Say so with "
                        f"--weights {name}, or pass over them with --ignore {name}"
                    )
            elif role == "chain" and not options.chains_by:
                raise ChainError(
                    f"{source} has both {found.get('chain', 'an axis of chains')!r} and {name!r}. "
                    "Say which tells the chains apart with --chains-by, or --ignore one"
                )
        topics = {"weight": "weights", "logged": "logged", "cost": "cost", "warm-up": "burn-in"}
        for role in topics.keys() & found.keys():
            traces.tell(topics[role], repr(found[role]))
        return cls(found)

    def rows(self, traces: Traces, values: Array, read: Callable[[str], Array]) -> Rows:
        """`read` gives a name's values for these draws."""
        logged, log_weight, cost = (
            read(self.names[role]) if role in self.names else None
            for role in ("logged", "weight", "cost")
        )
        steps = None
        if logged is not None and bare(self.names["logged"]).startswith(("minus", "neg")):
            logged = -logged
        if log_weight is not None and not re.search(r"log|^ln|^lw", bare(self.names["weight"])):
            are_counts = bool(np.all(log_weight == np.rint(log_weight)))
            traces.has_counts = are_counts and (traces.has_counts or not traces.rows_read)
            steps = log_weight
            with np.errstate(divide="ignore", invalid="ignore"):
                log_weight = np.log(log_weight)
        return Rows(values, logged, log_weight, cost, steps)
