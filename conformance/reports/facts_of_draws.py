"""Puts the facts about saved draws into sentences, and says what to do next.

A report of an earlier release may lack any fact, so each sentence is said only if its facts are
there. A terminal shows only the topics that most people need.
"""

from collections.abc import Iterator
from typing import Any

from ..harness.budget import FALSE_ALARM_RATE, SUSPICIOUS
from .provenance import (
    LOW_FLOOR,
    floor_in_words,
    has_a_low_floor,
    how_checked,
    why_the_floor_bars_a_rank,
)
from .record import Record
from .text import is_wide, number, percent, rounded, signed, with_interval

Facts = dict[str, Any]
Sentences = Iterator[tuple[str, str]]  # Each comes after its topic.


def next_step(record: Record) -> str | None:
    """Return the one thing to do, unless a diagnosis, a warning or the headline says it."""
    known = record["facts"]
    are_estimates = record["subject"].get("arrangement") == "estimates"
    if record["kind"] != "chains" or record["diagnoses"]:
        return None
    if record["verdict"] == "inconclusive" and not known.get("squared_bias_floor_interval"):
        return None
    if is_unadjusted(record):
        if not has_a_low_floor(known):
            return _to_lower_the_floor(known)
    elif record["verdict"] == "disagrees":
        return "check the order of the cells, the burn-in, and any coarse mesh or surrogate."
    if not known.get("evaluations"):
        ways = "--evaluations" if are_estimates else "--thin or --evaluations"
        return f"state the cost with {ways}, to learn how efficient the method is."
    if known.get("warm_up_evaluations", 0) is None:  # A warning asks for it.
        return None
    return "to rank this run among others, give its JSON report to `poisson64 compare`."


def is_unadjusted(record: Record) -> bool:
    return bool(record["subject"].get("sampler") == "unadjusted")


def _to_lower_the_floor(known: Facts) -> str:
    is_live = known.get("cost_is_counted")
    if not (ends := _interval(known, "squared_bias_floor")):
        return f"run four chains or more{', with --chains' if is_live else ''}, to learn the floor."
    if ends[0] >= LOW_FLOOR:
        return "take a smaller step, which lowers the bias."
    more = "raise --budget or --chains" if is_live else "run longer or more chains"
    return f"{more}, to pin the floor down. A smaller step lowers it."


def sentences_on_draws(record: Record) -> Sentences:
    known = record["facts"]
    yield from _agreement(record)
    yield from _mixing(known)
    yield from _error(record)
    if is_unadjusted(record):
        yield from _floor(known)
    yield from _distances(known)
    if (error := known.get("log_evidence_error")) is not None:
        nats = signed(error, _interval(known, "log_evidence_error"))
        yield "Log-evidence", f"The estimate is off by {nats} nats."
    yield from _efficiency(record)
    yield from _more_chains(record)
    yield from _provenance(record)
    yield from _means_of_theta(record)
    if any(name.endswith("_interval") and value for name, value in known.items()):
        yield "Intervals", "Brackets hold 95% intervals."


def _interval(known: Facts, name: str) -> list[float] | None:
    ends = known.get(f"{name}_interval")
    return ends if ends and None not in ends else None


def _score(known: Facts, name: str) -> str:
    return with_interval(known[name], _interval(known, name))


def _agreement(record: Record) -> Sentences:
    known = record["facts"]
    hastings = known.get("visible_share_of_hastings_factor")
    shift = known.get("visible_shift_in_a_typical_cell")
    if record["verdict"] == "inconclusive" and hastings and shift:
        yield (
            "Strictness",
            f"So few draws could hide a Hastings factor that is off by {percent(hastings)}, or a "
            f"typical cell's mean that is off by {shift:.2g} standard deviations.",
        )
    if known.get("p_value") is not None:
        yield (
            "Agreement",
            f"The comparison with the reference gave p = {known['p_value']:.2g}. Draws need a p "
            f"above {SUSPICIOUS} to agree, and they disagree if it is below {FALSE_ALARM_RATE}.",
        )


def _mixing(known: Facts) -> Sentences:
    if ess := known.get("smallest_ess"):
        yield "Mixing", f"The slowest cell has {rounded(ess)} effective draws."
    if nested := known.get("nested_r_hat"):
        yield "Mixing", f"These many short chains have a nested R-hat of {nested:.3f}."
    if r_hat := known.get("largest_r_hat"):
        yield "Mixing", f"The largest R-hat is {r_hat:.2f}."
    if (k := known.get("pareto_k")) is not None:
        yield "Mixing", f"The weights have a Pareto k of {k:.2f} (lower is better)."


def _error(record: Record) -> Sentences:
    known, subject = record["facts"], record["subject"]
    if known.get("squared_bias"):
        bias = _score(known, "squared_bias")
        yield "Error", f"The means and variances of ln θ have the error b² = {bias}."
    if independent := known.get("squared_bias_of_independent_draws"):
        yield "More on b²", f"As many independent draws would have b² = {independent:.2g}."
    if known.get("worst_squared_bias"):
        yield "More on b²", f"The worst cell has {_score(known, 'worst_squared_bias')}."
    has_several = subject.get("arrangement") == "chains" and subject["chains"] > 1
    if has_several and (pooled := known.get("pooled_squared_bias")):
        yield (
            "More on b²",
            f"Each b² is a median over the chains. All of them together have {pooled:.2g}.",
        )


def _floor(known: Facts) -> Sentences:
    if floor := floor_in_words(known):
        yield "Bias", f"However long this unadjusted method runs, b² keeps a floor of {floor}."
    if reason := why_the_floor_bars_a_rank(known):
        yield "Bias", f"It is not ranked, since {reason}."
    else:
        yield "Bias", f"That is below {LOW_FLOOR}, and so low enough for a rank."


def _more_chains(record: Record) -> Sentences:
    known, subject = record["facts"], record["subject"]
    scores = "squared_bias", "evaluations_to_low_error"
    if known.get("evaluations_to_low_error") and any(is_wide(_interval(known, s)) for s in scores):
        runs = "chains" if subject.get("arrangement", "chains") == "chains" else "independent runs"
        flag = " (--chains)" if known.get("cost_is_counted") else ""
        yield "Efficiency", f"More {runs}{flag} would narrow the intervals."


def _provenance(record: Record) -> Sentences:
    known = record["facts"]
    if record["subject"].get("arrangement") != "estimates":
        yield "Sampler", f"It {how_checked(known)}."
    if known.get("comes_tuned"):
        yield "Sampler", "It comes tuned for this posterior, at a cost that is not counted."
    if known.get("cost_is_counted"):
        each = "ensemble" if record["subject"].get("arrangement") == "walkers" else "chain"
        counted = "The suite counted the cost"
        if budget := known.get("budget"):
            counted += f", up to {budget:,.0f} evaluations in each {each}"
        if warm_up := known.get("warm_up_cost"):
            counted += f", of which the warm-up took {warm_up:,.0f}"
        yield "Cost", f"{counted}."
    elif known.get("evaluations"):
        yield "Sampler", "Its cost is as stated: the suite did not count it."
    own, in_target = known.get("sampler_seconds"), known.get("target_seconds")
    if own is not None and in_target is not None:
        yield (
            "Time",
            f"The sampler's own code took {rounded(own)} s, and the target {rounded(in_target)} s.",
        )


def _distances(known: Facts) -> Sentences:
    if known.get("mmd") is None:
        return
    yield (
        "Distances",
        f"The maximum mean discrepancy of {known['draws_compared']:,.0f} draws from the reference "
        f"is {known['mmd']:.2g}. That of independent ones is "
        f"{known['mmd_of_independent_draws']:.2g}.",
    )
    error, independent = known["covariance_error"], known["covariance_error_of_independent_draws"]
    if error is None:
        yield "Distances", "The covariance's error is infinite, as it is for 64 draws or fewer."
    elif independent is not None:
        yield "Distances", f"The covariance's error is {error:.2g}, and theirs {independent:.2g}."


def _efficiency(record: Record) -> Sentences:
    known, subject = record["facts"], record["subject"]
    if not known.get("evaluations"):
        return
    if known.get("evaluations_to_low_error"):
        where = " in one chain" if subject.get("arrangement", "chains") == "chains" else ""
        cost = _score(known, "evaluations_to_low_error")
        yield "Efficiency", f"b² stays below 0.01 after {cost} evaluations{where}."
    elif "evaluations_to_low_error" in known:
        yield "Efficiency", "b² has not come below 0.01 to stay."
    if known.get("speed_up"):
        yield (
            "Speed-up",
            f"This sampler is {_score(known, 'speed_up')} times as efficient as the paper's.",
        )
    elif "squared_bias" in known and record["verdict"] != "agrees":
        yield "Efficiency", "Only a run that agrees gets a speed-up."
    run = "A run" if "replicates" in subject else "The run"
    yield "Evaluations", f"{run} took {number(float(known['evaluations']))} in all."
    if warm_up := known.get("warm_up_evaluations"):
        yield "Evaluations", f"Of those, {number(float(warm_up))} came before the first saved row."
    if each := known.get("evaluations_per_effective_draw"):
        yield (
            "Evaluations",
            f"One effective draw of ln θ takes {rounded(each)}, from which the speed-up follows.",
        )


def _means_of_theta(record: Record) -> Sentences:
    known = record["facts"]
    if not known.get("squared_error"):
        return
    error = _score(known, "squared_error")
    yield "Means of θ", f"Their squared relative error, the paper's measure, is e(n)² = {error}."
    if law := known.get("squared_error_of_the_papers_law"):
        yield "Means of θ", f"The paper's sampler has {rounded(law)} at this cost."
    if known.get("paper_speed_up"):
        speed_up = _score(known, "paper_speed_up")
        yield "Means of θ", f"For these means, the speed-up over the paper's sampler is {speed_up}."
    elif known.get("evaluations"):
        yield (
            "Means of θ",
            "Do not quote this error until it is below 0.1. It flatters short runs, even wrong "
            "ones, since most of it comes from rare excursions that they have not met.",
        )
