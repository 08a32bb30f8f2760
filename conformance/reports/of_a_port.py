"""Makes the record of a run on a port, from the results of its checks."""

from collections import Counter
from typing import Any

from ..options import RTOL, Options
from ..results import Result
from .record import Record, make_record

_NOT_OFFERED = " is not offered."
_OF_A_SAMPLER = {"sample_from", "sample", "warm_up"}


def is_only_a_sampler(subject: dict[str, Any]) -> bool:
    """Return whether a port samples whichever target it is handed, and has no model of its own."""
    operations = set(subject.get("operations", ()))
    return "sample_from" in operations and operations <= _OF_A_SAMPLER


def error_record(options: Options, message: str) -> Record:
    return make_record(
        kind="port",
        verdict="error",
        headline=message,
        subject={"name": options.impl, "source": options.impl},
        results=[],
        command=options.command(),
        run=_settings(options),
    )


def port_record(
    options: Options,
    info: dict[str, Any],
    planned: list[str],
    results: list[Result],
    stopped: str,
    seconds: float,
    inputs: list[dict[str, str | None]],
    *,
    not_checked: list[str],
    warnings: list[str],
    notes: list[str],
    facts: dict[str, Any],
    tested: str = "",
) -> Record:
    """Return the record of a run, whole or not.

    `info` is what the port offers and declares, and `planned` names the checks in their order.
    `stopped` says why the run ended early, if it did, and `tested` how the sampler was tested.
    """
    by_name = {result.name: result for result in results}
    results = [by_name[name] for name in planned if name in by_name]
    count = Counter(result.status for result in results)
    unrun = len(planned) - len(results)
    verdict, headline = _verdict(results, unrun, stopped)
    if tested and verdict != "error":
        headline = f"{headline} {_on_the_sampler(results, verdict, tested)}".strip()

    left_out = _skipped(results, info)
    if lost := unrun + count["error"]:
        left_out.append(f"{lost} of {len(planned)} checks did not run.")
    if options.rtol != RTOL:
        warnings = [f"The tolerance was {options.rtol:g}, NOT the standard {RTOL:g}.", *warnings]
    if count["xfail"]:
        warnings = [f"{count['xfail']} checks fail, excused as known failures.", *warnings]

    facts = {key: value for result in results for key, value in result.facts.items()} | facts
    facts.pop("error_map", None)
    return make_record(
        kind="port",
        verdict=verdict,
        headline=headline,
        subject=info | {"name": info["name"] or options.impl, "source": options.impl},
        results=results,
        command=options.command(),
        warnings=warnings,
        not_checked=left_out + not_checked,
        notes=notes,
        facts=facts,
        figures=_figures(results),
        run=_settings(options) | {"seconds": round(seconds, 2), "inputs": inputs},
    )


def _settings(options: Options) -> dict[str, Any]:
    return {"seed": options.seed, "effort": options.effort, "rtol": options.rtol}


def _verdict(results: list[Result], unrun: int, stopped: str) -> tuple[str, str]:
    """Return the verdict and its headline."""
    first = {result.status: result for result in reversed(results)}
    count = Counter(result.status for result in results)
    ran = len(results) - count["skip"] - count["error"]
    breakdown = stopped
    if count["error"] and not stopped:
        breakdown = f"The port broke down. {first['error'].message}"
    if count["fail"]:
        return "fail", f"{count['fail']} of {ran} checks failed. {breakdown}".strip()
    if count["error"] or (unrun and stopped and "Ctrl-C" not in stopped):
        return "error", breakdown
    if count["inconclusive"]:
        return "inconclusive", f"{first['inconclusive'].name}: {first['inconclusive'].message}"
    if unrun or not count["pass"]:
        headline = f"{count['pass']} checks passed, but the run was not complete. {stopped}"
        return "inconclusive", headline.strip()
    if count["xfail"]:
        return "pass", f"{count['pass']} checks passed."
    return "pass", f"All {count['pass']} checks passed."


def _on_the_sampler(results: list[Result], verdict: str, tested: str) -> str:
    """Return how the sampler was tested, unless that would seem to blame it for another failure."""
    statuses = {result.status for result in results if result.name.startswith("sampler[")}
    if verdict != "fail" or "fail" in statuses:
        return tested
    return "The sampler's checks found no fault." if statuses <= {"pass", "skip"} else ""


def _skipped(results: list[Result], info: dict[str, Any]) -> list[str]:
    """Return what was not checked, with the operations that are not offered in one sentence."""
    messages = [*dict.fromkeys(result.message for result in results if result.status == "skip")]
    lacking = [m.removesuffix(_NOT_OFFERED) for m in messages if m.endswith(_NOT_OFFERED)]
    messages = [message for message in messages if not message.endswith(_NOT_OFFERED)]
    if is_only_a_sampler(info):  # It needs no model.
        lacking = []
    if len(lacking) > 1:
        messages.insert(0, f"{', '.join(lacking[:-1])} and {lacking[-1]} are not offered.")
    elif lacking:
        messages.insert(0, lacking[0] + _NOT_OFFERED)
    return messages + [item for result in results for item in result.left_out]


def _figures(results: list[Result]) -> dict[str, Any]:
    """Return the checks' figures, and the map of the error in z that came nearest to its limit."""
    figures = {}
    if mapped := [result for result in results if "error_map" in result.facts]:
        worst = max(mapped, key=lambda r: r.measurements[0].value / r.measurements[0].limit)
        figures["error_map"] = worst.facts["error_map"]
    return figures | {name: figure for result in results for name, figure in result.figures.items()}
