"""What a check returns. Everything here survives a trip through JSON."""

import json
import tomllib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from poisson64.adapters import PortError
from poisson64.adapters.operations import OPERATIONS

Status = Literal["pass", "fail", "inconclusive", "error", "skip", "xfail"]
CAUSES = tomllib.loads(Path(__file__).with_name("causes.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Measurement:
    name: str
    value: float
    limit: float

    @property
    def within(self) -> bool:
        return bool(self.value <= self.limit)


@dataclass(frozen=True)
class Finding:
    """One fault. Findings with the same `id` are reported once."""

    id: str
    cause: str
    fix: str
    named: bool = True  # False where the text only says where the error lies.

    @classmethod
    def of(cls, id: str, cause: str = "", fix: str = "", named: bool = True) -> "Finding":
        """One of CAUSES, in the table's words unless others are given."""
        lead, _, op = id.partition("-")
        row = CAUSES[f"{lead}-OP" if op in OPERATIONS and id not in CAUSES else id]
        return cls(id, cause or row["cause"], fix or row["fix"], named and "symptom" not in row)

    def __str__(self) -> str:
        lead, advice = ("Likely cause", "Fix") if self.named else ("Symptom", "Next step")
        return f"{lead}: {self.cause}\n{advice}: {self.fix}"


def distinct(findings: Iterable[Finding]) -> list[Finding]:
    """The first with each id."""
    first: dict[str, Finding] = {}
    return [f for f in findings if f.id not in first and first.setdefault(f.id, f)]


@dataclass
class Result:
    status: Status
    message: str = ""
    measurements: list[Measurement] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    theta: list[float] | None = None  # An input that shows the failure.
    # The calls that show it, where one θ is not enough: `op`, `theta`, and any other arguments.
    # Empty if only the whole run does.
    calls: list[dict[str, Any]] | None = None
    recipe: dict[str, Any] = field(default_factory=dict)  # Or those of `measure_bias`.
    table: str = ""  # Of further measurements, in columns of plain text.
    script: str = ""  # What repeats the failure: Python, or the requests for a program,
    script_file: str = ""  # where that is saved,
    repeat: str = ""  # and how to use it, or why nothing is offered.
    figures: dict[str, Any] = field(default_factory=dict)  # The numbers behind its pictures.
    left_out: list[str] = field(default_factory=list)  # What it could not look at.
    warnings: list[str] = field(default_factory=list)  # What is no fault, but should be known.
    ends_the_run: bool = (
        True  # Whether a failure is large enough to make costlier checks pointless.
    )
    is_of_adapter: bool = False  # The call fails whatever θ is, so one such failure says it all.
    facts: dict[str, Any] = field(default_factory=dict)  # Things learned about the port.
    name: str = ""
    claim: str = ""
    log: str = ""
    error: PortError | None = None  # The call that failed. It stays behind on the trip.

    @classmethod
    def of_error(cls, error: PortError) -> "Result":
        return cls("fail", str(error), error=error)

    @property
    def closeness(self) -> float:
        """How much of its limits it used."""
        return max((m.value / m.limit for m in self.measurements if m.limit), default=0)

    @classmethod
    def of(cls, measurements: list[Measurement], message: str = "") -> "Result":
        """Pass if all are within their limits. By default the message gives the worst."""
        beyond = [m for m in measurements if not m.within]
        if not beyond:
            return cls("pass", "", measurements)
        worst = max(beyond, key=lambda m: m.value / m.limit if m.limit else float("inf"))
        default = f"{worst.name} is {worst.value:.3g} (limit {worst.limit:.3g})."
        return cls("fail", message or default, measurements)

    def to_json(self) -> str:
        return json.dumps(asdict(replace(self, error=None)), default=lambda value: value.tolist())

    @classmethod
    def from_json(cls, text: str) -> "Result":
        data = json.loads(text)
        result = cls(**data)
        result.measurements = [Measurement(**m) for m in data["measurements"]]
        result.findings = [Finding(**finding) for finding in data["findings"]]
        return result
