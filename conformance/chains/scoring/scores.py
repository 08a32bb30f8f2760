"""The record that each way of scoring returns."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Scores:
    facts: dict[str, Any] = field(default_factory=dict)  # By their names in a report.
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # They say why a score may flatter.
    figures: dict[str, Any] = field(default_factory=dict)  # The numbers behind the pictures.

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            facts=self.facts | other.facts,
            notes=self.notes + other.notes,
            warnings=self.warnings + other.warnings,
            figures=self.figures | other.figures,
        )
