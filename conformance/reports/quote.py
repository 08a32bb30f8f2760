"""Writes the sentence that a paper may quote from a report."""

from typing import Any

from poisson64 import __version__

from .provenance import floor_in_words, how_checked

_BENCHMARK = "the benchmark of Aristoff and Bangerth (2023)"
_SUITE = f"poisson64 {__version__}"


def only_logged_values_fail(checks: list[dict[str, Any]]) -> bool:
    """Return whether the draws' own values of the log-posterior are wrong, and nothing else is."""
    return [check["name"] for check in checks if check["status"] == "fail"] == ["logged-values"]


def quote(record: dict[str, Any]) -> str:
    sentence = _on_a_port(record) if record["kind"] == "port" else _on_draws(record)
    if record["warnings"]:
        sentence += ", with the warnings in its report"
    if record["kind"] == "chains":
        sentence += _on_the_sampler(record)
    return f"{sentence}."


def _on_a_port(record: dict[str, Any]) -> str:
    run, verdict = record["run"], record["verdict"]
    found = {"pass": "passes", "fail": "fails"}.get(verdict, "has an inconclusive result in")
    settings = f"effort {run['effort']}, seed {run['seed']}"
    if tested := record["facts"].get("sampler_tested"):
        how = tested if tested in ("exactly", "statistically") else "partly exactly"
        settings += f", sampler tested {how}"
    return f"Our implementation of {_BENCHMARK} {found} the checks of {_SUITE} ({settings})"


def _on_draws(record: dict[str, Any]) -> str:
    what = "estimates" if record["subject"].get("arrangement") == "estimates" else "draws"
    seed = record["run"].get("seed")
    by = f"as judged by {_SUITE} " + (
        "(its own seed is fixed at 0)" if seed is None else f"(sampler's seed {seed})"
    )
    if only_logged_values_fail(record["checks"]):
        sentence = f"The log-posterior that we saved with our draws is not that of {_BENCHMARK}"
        if not any(check["status"] == "inconclusive" for check in record["checks"]):
            sentence += ", though the draws themselves match its reference posterior"
        return f"{sentence}, {by}"
    if record["subject"].get("sampler") == "unadjusted":
        floor = floor_in_words(record["facts"])
        bias = f"a squared bias b² of {floor}" if floor else "a bias of unknown size"
        return (
            f"Our unadjusted method has, as is expected of its kind, {bias} on {_BENCHMARK}, {by}"
        )
    found = {"agrees": "agree", "disagrees": "disagree"}.get(
        record["verdict"], "neither clearly agree nor disagree"
    )
    return f"Our {what} {found} with the reference posterior of {_BENCHMARK}, {by}"


def _on_the_sampler(record: dict[str, Any]) -> str:
    facts = record["facts"]
    method = "method" if record["subject"].get("arrangement") == "estimates" else "sampler"
    clause = f"; the {method} {how_checked(facts)}"
    if facts.get("comes_tuned"):
        clause += " and comes tuned for this posterior"
    if facts.get("cost_is_counted"):
        clause += ", and the suite counted its cost"
        if budget := facts.get("budget"):
            each = "ensemble" if record["subject"].get("arrangement") == "walkers" else "chain"
            clause += f" of up to {budget:,.0f} evaluations for each {each}"
    elif facts.get("evaluations"):
        clause += ", and its cost is as we stated it"
    return clause
