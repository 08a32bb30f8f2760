"""Says what each name in a file is for. Any that has no role is listed, or asked about."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from poisson64.fixtures import Array

from ..read_options import ChainError, NoDrawsError
from ..traces import Rows, Topic, Traces
from .counters import even_rise
from .numbers import code_of

_LOG_DENSITY = r"lp|log_?(p|prob|pdf|density|post|posterior|target)|ln_?(prob|post)|posterior"
# All patterns are matched against `bare` names. These are the names of a cost, by what it counts.
_COSTS = {
    "leapfrog": r"(n|num)_?leapfrogs?(_?steps)?|leapfrog_?steps",
    "integrator": r"((n|num)_?)?integrat(ion|or)_?steps",
    "steps": r"n_steps|num_steps",  # Of an integrator, in ArviZ and NumPyro.
    "evaluations": r"((n|num|total)_?)?((grad(ient)?|f|func(tion)?|model)_?)?eval(uation)?s"
    r"|n_eval|nfev",
}
_NUMBER = r"(_?(id|idx|index|no|num|number))?"
_ROLES = {
    "logged": rf"(minus|neg_?)?({_LOG_DENSITY})",
    "weight": r"((log|ln)_?)?weights?",
    "cost": "|".join(_COSTS.values()),
    "chain": rf"(chain|walker)s?{_NUMBER}",
    "step": rf"(mcmc_?)?(iter|iteration|step|draw|sweep){_NUMBER}",
    "accepted": r"accepted",
    "thin": r"(\w*_|n|num)?thin(ning|ned)?(_\w*|by|factor|interval)?|(save|keep|store)_?every",
    "warm-up": r"(is_)?(warm_?up|tune|tuning|burn_?in)|is_adapt",
    "log-evidence": r"(log|ln)_?(z|evidence|marginal_?likelihood|ml|normali[sz]\w+_const(ant)?)",
    "temperature": r"betas?|(inv(erse)?_?)?temp(erature)?s?(_?(id|idx|index))?|rung|replica|level",
}
_TOPICS: dict[str, Topic] = {"weight": "weights", "logged": "logged", "warm-up": "burn-in"}
_SHORT_FOR_WEIGHTS = r"(log|ln|l)?_?(w|wt|wts|iw)"
_MAY_BE_WEIGHTS = re.compile(rf".*weight.*|{_SHORT_FOR_WEIGHTS}|counts?|mult(iplicity)?|repeats")
_NAMES_LOGS = re.compile(r"(log|ln)_?theta", re.IGNORECASE)
_MOST_REPEATS = 1e6  # A weight of so many times the least one counts no repeats.
# A count that was scaled and printed comes back this near a whole number. With more room, a few
# importance weights could pass for counts.
_WHOLE = 1e-3


def bare(name: str) -> str:
    """Return a name without its group, and without the marks by which tools set theirs apart."""
    leaf = re.split(r"[/@]|(?<=\w)\.(?=[a-z])", name.lower())[-1]
    return re.sub(r"[ -]", "_", re.sub(r"\('sample_stats', '(.*)'\)", r"\1", leaf).strip("._ "))


def choose(source: str, candidates: Iterable[str], traces: Traces) -> str:
    """Return the one candidate that holds the draws, or raise a ChainError that asks."""
    names, options = list(candidates), traces.options
    traces.heeded.add("--variable")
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
    """Return whether the draws are ln θ by their name, and tell which cells were read as what."""
    by_name = bool(_NAMES_LOGS.fullmatch(bare(name)))
    if traces.options.log_theta:
        how = "ln θ, by --log-theta"
    elif by_name:
        how = "ln θ, by name"
    else:
        how = "θ"
    traces.tell("cells", f"{cells}, as {how}")
    return by_name


def is_ignored(traces: Traces, name: str) -> bool:
    asked = {name, bare(name)} & set(traces.options.ignore)
    traces.heeded |= {f"--ignore {word}" for word in asked}
    return bool(asked)


def role_of(name: str) -> str | None:
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, bare(name))), None)


def may_hold_weights(file_name: str) -> bool:
    """Return whether any word of a file's name speaks of weights."""
    words = re.findall("[a-z]+", file_name.lower())
    return any(re.fullmatch(f".*weight.*|{_SHORT_FOR_WEIGHTS}", word) for word in words)


def cost_unit(name: str) -> str:
    """Return what a cost of this name counts: one of the keys of _COSTS."""
    return next(unit for unit, form in _COSTS.items() if re.fullmatch(form, bare(name)))


def tell_cost(traces: Traces, name: str) -> None:
    """Say where the cost comes from, and what is assumed where it does not count evaluations."""
    traces.tell("cost", repr(name))
    if cost_unit(name) in ("integrator", "steps"):
        traces.tell("cost", "assuming one evaluation for each step of the integrator")
    if cost_unit(name) == "integrator":
        traces.tell(
            "cost assumed",
            f"{name!r} is read as evaluations, which is right for leapfrog. McLachlan's integrator "
            "takes two for each step, and others more. For those, state the cost with "
            "--evaluations.",
        )


def tell_of_possible_counter(traces: Traces, name: str, values: Array) -> None:
    """Remember values without a role that rise as a counter of thinned steps would."""
    if rise := even_rise(values):
        traces.possible_counters.setdefault(name, rise)


def _named(source: str, asked: str, names: list[str]) -> str:
    if not (fitting := [name for name in names if asked in (name, bare(name))]):
        raise ChainError(f"{source} has no {asked!r} with one value for each draw")
    return fitting[0]


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The roles of the names that have a value for each draw."""

    source: str  # The name of the file.
    names: Mapping[str, str]  # By role, the name that has it.
    counters: tuple[str, ...]  # The names that may count steps, or accepted ones.
    selected: Mapping[str, str]  # By name, the value that --select asks of it.

    @classmethod
    def among(
        cls, traces: Traces, source: str, names: Iterable[str], wanted: Collection[str] = _ROLES
    ) -> "Roles":
        """Give out the `wanted` roles: as the options say, and then to the first name that fits."""
        options = traces.options
        names = [name for name in names if not is_ignored(traces, name)]
        traces.heeded |= {"--weights", "--chains-by", "--select"}
        selected = {
            _named(source, name, names): value
            for name, value in options.select
            if name not in (options.axes or ())
        }
        asked = {"weight": options.weights, "chain": options.chains_by}
        found = {role: _named(source, name, names) for role, name in asked.items() if name}
        counters = []
        for name in [name for name in names if name not in found.values()]:
            role = role_of(name)
            may_be_weights = role == "weight" or (
                not role and _MAY_BE_WEIGHTS.fullmatch(bare(name))
            )
            if role in ("step", "accepted"):
                counters.append(name)
            elif role and role in wanted and role not in found:
                found[role] = name
            elif may_be_weights and not options.weights:
                raise ChainError(
                    f"{source} has {name!r}. Are those the weights of the draws? Say so with "
                    f"--weights {name}, or pass over them with --ignore {name}"
                )
            elif role == "chain" and not options.chains_by:
                raise ChainError(
                    f"{source} has both {found.get('chain', 'an axis of chains')!r} and {name!r}. "
                    "Say which tells the chains apart with --chains-by, or --ignore one"
                )
        for role, topic in _TOPICS.items():
            if role in found:
                traces.tell(topic, repr(found[role]))
        if "cost" in found:
            tell_cost(traces, found["cost"])
        traces.tell("selected", *(f"{name} = {value}" for name, value in selected.items()))
        return cls(source=source, names=found, counters=tuple(counters), selected=selected)

    @property
    def used(self) -> set[str]:
        return {*self.names.values(), *self.selected, *self.counters}

    def is_kept(
        self, traces: Traces, count: int, read: Callable[[str], Array]
    ) -> NDArray[np.bool_]:
        """Return which of so many draws --select keeps. `read` gives a name's values for them."""
        kept = np.ones(count, bool)
        for name, value in self.selected.items():
            code, values = code_of(value), read(name)
            # The file may hold a fraction in single precision. Codes of text are whole numbers.
            kept &= np.isclose(values, code, rtol=1e-7 if code % 1 else 0, atol=0)
            if not np.isfinite(values).all():
                traces.note(f"Some rows have no value for {name}, and --select leaves them out.")
        traces.rows_left_out += int(np.sum(~kept))
        return kept

    def rows(self, traces: Traces, values: Array, read: Callable[[str], Array]) -> Rows:
        """Return draws with what is saved beside them. `read` gives a name's values for them."""
        rows = Rows(values)
        if name := self.names.get("log-evidence"):
            note_log_evidence(traces, self.source, name, read(name))
        if name := self.names.get("temperature"):
            _refuse_several(traces, name, read(name))
        if name := self.names.get("cost"):
            rows = replace(rows, cost=read(name))
        if name := self.names.get("logged"):
            is_negated = bare(name).startswith(("minus", "neg"))
            rows = replace(rows, logged=-read(name) if is_negated else read(name))
        if name := self.names.get("weight"):
            with np.errstate(all="ignore"):
                are_logs = re.search(r"log|^ln|^lw", bare(name))
                log_weight = read(name) if are_logs else np.log(read(name))
                counts = _repeat_counts(traces, log_weight)
            rows = replace(rows, log_weight=log_weight, steps=counts)
        return rows


def note_log_evidence(traces: Traces, place: str, name: str, values: Array) -> None:
    """Keep the last value as the estimate, since nested sampling and SMC save a running one."""
    if not np.isfinite(values).any() and place not in traces.log_evidence:
        traces.note(f"{name!r} has rows that hold no finite number. They are passed over.")
    if len(finite := values[np.isfinite(values)]):
        traces.log_evidence[place] = float(finite[-1])
        traces.tell("log-evidence", f"{name!r}, its last value" if values.size > 1 else repr(name))


def _refuse_several(traces: Traces, name: str, temperatures: Array) -> None:
    """Ask which draws count, since tempered ones would be blamed on the sampler."""
    traces.temperatures |= {*temperatures[np.isfinite(temperatures)].tolist()}
    # The posterior's own has the value 1, or the index 0. Any other β may be a step size.
    if len(found := sorted(traces.temperatures)) > 1 and traces.temperatures & {0, 1}:
        guess = 1 if 1 in found and any(value % 1 for value in found) else found[0]
        raise ChainError(
            f"{name!r} runs from {found[0]:g} to {found[-1]:g}, as if the draws were of several "
            f"temperatures or levels. Which rows follow the posterior? Say so, as with --select "
            f"{name}={guess:g}, or judge them all with --ignore {name}"
        )


def _repeat_counts(traces: Traces, log_weight: Array) -> Array:
    """Return the weights in units of the least one. They count repeats if all are then whole."""
    is_first = traces.log_unit is None
    if traces.log_unit is None:
        traces.log_unit = float(log_weight.min(where=np.isfinite(log_weight), initial=np.inf))
    counts = np.exp(log_weight - traces.log_unit)
    is_whole = (abs(counts - np.rint(counts)) < _WHOLE * np.minimum(counts, 1)) | (counts == 0)
    are_counts = bool(np.all(is_whole & (counts < _MOST_REPEATS)))
    traces.has_counts = are_counts and (traces.has_counts or is_first)
    return np.asarray(np.rint(np.nan_to_num(counts).clip(max=_MOST_REPEATS)))
