"""Failures and the closing summary, as text."""

from collections.abc import Callable
from typing import Any

from poisson64 import fixtures
from poisson64.adapters.connection import DENSITIES

from ..options import Options
from ..results import Finding, Result
from .record import Record
from .text import number, plain


def heading(options: Options) -> str:
    return plain(f"poisson64: {options.impl}, effort {options.effort}, seed {options.seed}")


class Narrator:
    """Tells each fault in full once, and refers to that afterwards."""

    def __init__(self) -> None:
        self._told: dict[str, str] = {}

    @staticmethod
    def _topics(result: Result) -> list[str]:
        return [f.id for f in result.findings] or [
            result.message if result.status == "error" else result.name
        ]

    def is_news(self, result: Result) -> bool:
        bad = result.status in ("fail", "error", "inconclusive")
        return bad and any(topic not in self._told for topic in self._topics(result))

    def failure(self, result: Result, with_causes: bool = True) -> str:
        if not self.is_news(result):
            first = self._told[self._topics(result)[0]]
            if result.status == "error":
                return plain(f"{result.name}: not run; the run broke off in {first}.")
            opening = result.message.partition("\n")[0]
            return plain(f"{result.name}: {opening} Same cause as {first}.")
        undecided = "inconclusive: " if result.status == "inconclusive" else ""
        lines = [f"{result.name}: {undecided}{result.message}"]
        lines += [str(f) for f in result.findings if with_causes and f.id not in self._told]
        if result.calls:
            lines += ["To reproduce, make these calls in turn:", *map(_call, result.calls)]
        elif result.calls is not None:
            lines.append("To reproduce: repeat the run. No short series of calls shows this.")
        elif result.theta:
            lines.append(f"To reproduce: theta = {_input(result.theta)}")
        if result.log:
            lines += [
                "The end of the port's log:",
                *(f"  | {line}" for line in result.log.splitlines()),
            ]
        self._told = dict.fromkeys(self._topics(result), result.name) | self._told
        return plain("\n".join(lines))


def _call(call: dict[str, Any]) -> str:
    more = "".join(f", {key}={value}" for key, value in call.items() if key not in ("op", "theta"))
    return f"  {call['op']}({_input(call['theta'])}{more})"


def _input(theta: list[float]) -> str:
    for source in (fixtures.golden_cases, fixtures.hard_cases):
        for n, case in enumerate(source()):
            if case.theta.tolist() == theta:
                return f"poisson64.fixtures.{source.__name__}()[{n}].theta"
    return str(theta)


def verdict_line(record: Record) -> str:
    return f"{record['verdict'].upper()}: {record['headline']}"


def finding_of(diagnosis: dict[str, object]) -> Finding:
    cause, fix = str(diagnosis["cause"]), str(diagnosis["fix"])
    return Finding(str(diagnosis["id"]), cause, fix, bool(diagnosis["named"]))


def seen_in(checks: list[str]) -> str:
    return checks[0] + (f" and {len(checks) - 1} more" if len(checks) > 1 else "")


def _share(value: float) -> str:
    return f"{100 * value:.2g}%" if value < 0.1 else f"{value:.0%}"


# A label, and how to put the value in words.
_FACTS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "replay_margin": (
        "Replay would have caught a log density that is off by",
        lambda v: f"{5 * v:.1g}",
    ),
    "replay_share_of_hastings_factor": (
        "Replay would have caught a Hastings factor that is off by",
        _share,
    ),
    "visible_share_of_hastings_factor": (
        "The statistics would have caught a Hastings factor that is off by",
        _share,
    ),
    "visible_error_in_likelihood_scale": (
        "The statistics would have caught a likelihood that is off by",
        _share,
    ),
    "visible_shift_in_a_typical_cell": (
        "They would have caught a typical cell's mean that is off by",
        lambda v: f"{v:.2g} standard deviations",
    ),
    "invariance_p_value": (
        "Chance of so much drift in a right sampler",
        lambda v: f"{v:.2g} (it fails below 2.5e-06)",
    ),
    "p_value": (
        "Chance of so large a gap in right draws",
        lambda v: f"{v:.2g} (they disagree below 1e-05)",
    ),
    "acceptance_rate": ("Share of proposals accepted", _share),
    "estimated_proposal_sigma": ("Width of the proposal, as measured", number),
    "largest_r_hat": ("Largest R-hat", number),
    "smallest_ess": ("Effective draws in the slowest cell", number),
    "pareto_k": ("Pareto's k of the weights", number),
    "squared_bias": ("Squared error b² of the means and variances", number),
    "squared_bias_of_independent_draws": ("b² of as many independent draws", number),
    "evaluations_to_low_error": ("Evaluations until b² stays below 0.01", number),
    "evaluations": ("Evaluations in all", number),
    "squared_error": ("The paper's error e(n)²", number),
    "squared_error_of_the_papers_law": ("e(n)² by the paper's law, 1.9e8/n", number),
    "speed_up": ("Speed-up over the paper's sampler", number),
    "speed_up_interval": ("Its 95% interval", lambda v: " to ".join(map(number, v))),
} | {
    f"{op}_constant": (f"Constant that the port adds to {op}", "{:.12g}".format) for op in DENSITIES
}


def facts(record: Record) -> list[tuple[str, str]]:
    """What was learned, by label. A constant of zero is no news."""
    known, found = record["facts"], []
    for key, value in known.items():
        label, words = _FACTS.get(key, (key.replace("_", " ").capitalize(), number))
        if key == "evaluations_to_low_error" and value is None and "evaluations" in known:
            found.append((label, "not reached"))
        elif value is not None and (value or "constant" not in key):
            found.append((label, words(value)))
    return found


def summary(record: Record) -> str:
    lines = [f"{topic + ':':<15}{text}" for topic, text in record.get("understood", ())]
    lines += [""] * bool(lines)
    lines += [verdict_line(record), *(f"WARNING: {warning}" for warning in record["warnings"])]
    for diagnosis in record["diagnoses"]:
        lines += ["", str(finding_of(diagnosis)), f"Seen in: {seen_in(diagnosis['checks'])}"]
    unexplained = [c for c in record["checks"] if c["status"] == "fail" and not c["diagnoses"]]
    if record["diagnoses"]:  # These only echo a wrong answer.
        unexplained = [
            c for c in unexplained if not c["name"].startswith(("symmetry", "consistency"))
        ]
    lines += [f"\n{check['name']}: {check['message']}" for check in unexplained[:6]]
    if len(lines) > 1:
        lines.append("")
    lines += [f"{label}: {value}" for label, value in facts(record)]
    lines += [f"Not checked: {item}" for item in record["not_checked"]]
    lines += [f"Note: {note}" for note in record["notes"]]
    if record["kind"] == "port":
        lines.append(f"Repeat with: {record['run']['command']}")
    return "\n".join(lines)
