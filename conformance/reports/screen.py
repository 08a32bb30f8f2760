"""Fits the result on saved draws onto one screen. A report has the rest."""

import re

from .facts import facts
from .facts_of_draws import next_step
from .record import Record
from .text import in_columns

_TOPICS = {
    *("Strictness", "Mixing", "Error", "Bias", "Log-evidence", "Efficiency", "Speed-up"),
    *("Sampler", "Cost", "Time"),
}
_TOPICS_OF_ESTIMATES = {"Means of θ", "Log-evidence", "Sampler"}
_NO_NEWS = {("Weights", "none"), ("Log-posterior", "none saved")}
_LONGEST_LIST = 150  # What was passed over is named up to so many characters, which fill two lines.
_LONGEST_LIST_OF_FILES = 400  # Whole files get more room, since any of them may be a lost run.
_MOST_REMARKS = 3  # So many warnings are shown, and so many notes.


def summary_of_draws(record: Record) -> str:
    """Return the verdict and what to do, then the scores, and then what was read."""
    lines = [f"{record['verdict'].upper()}: {record['headline']}"]
    for diagnosis in record["diagnoses"]:
        cause, fix = ("Likely cause", "Fix") if diagnosis["named"] else ("Symptom", "Next step")
        if news := _beyond(record["headline"], diagnosis["cause"]):
            lines.append(f"{cause}: {news}")
        lines.append(f"{fix}: {diagnosis['fix']}")
    if step := next_step(record):
        lines.append(f"Next step: {step}")
    lines += _first_of(record["warnings"], "WARNING")

    are_estimates = record["subject"].get("arrangement") == "estimates"
    topics = _TOPICS_OF_ESTIMATES if are_estimates else _TOPICS
    if scores := [(topic, text) for topic, text in facts(record) if topic in topics]:
        lines += ["", *in_columns(scores)]
    lines += ["", *in_columns(_what_was_read(record))]
    lines += _logged_but_not_checked(record)
    lines += _first_of(record["notes"], "Note")
    lines.append(
        "Brackets hold 95% intervals. --report saves all checks and scores, and a line to quote."
    )
    return "\n".join(lines)


def _beyond(headline: str, cause: str) -> str:
    """Return the sentences of a cause that the headline has not said already."""
    return " ".join(part for part in re.split(r"(?<=\.) ", cause) if part not in headline)


def _what_was_read(record: Record) -> list[tuple[str, str]]:
    pairs = []
    for topic, text in record.get("understood", ()):
        if topic == "Passed over":
            pairs.append((topic, _shortened(text)))
        elif (topic, text) not in _NO_NEWS and topic != "Log-evidence":
            pairs.append((topic, text))
    return pairs


def _logged_but_not_checked(record: Record) -> list[str]:
    """Return why values that were read as the log-posterior were not held against the model."""
    if not dict(record.get("understood", ())).get("Log-posterior", "").startswith("from "):
        return []
    skipped = [check for check in record["checks"] if check["status"] == "skip"]
    return [f"Not checked: {c['message']}" for c in skipped if c["name"] == "logged-values"]


def _shortened(names: str) -> str:
    has_files = names.startswith(("the file ", "the folder "))
    longest = _LONGEST_LIST_OF_FILES if has_files else _LONGEST_LIST
    if len(names) <= longest or ", " not in names[:longest]:
        return names
    return f"{names[:longest].rpartition(', ')[0]}, and more"


def _first_of(remarks: list[str], label: str) -> list[str]:
    if len(remarks) <= _MOST_REMARKS + 1:
        return [f"{label}: {remark}" for remark in remarks]
    shown = [*remarks[:_MOST_REMARKS], f"A report has {len(remarks) - _MOST_REMARKS} more."]
    return [f"{label}: {remark}" for remark in shown]
