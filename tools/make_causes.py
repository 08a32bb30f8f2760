"""Rewrite `docs/causes.md` from the table of causes."""

from pathlib import Path

from poisson64.conformance.results import CAUSES

PAGE = Path(__file__).parents[1] / "docs" / "causes.md"
LEAD = """# Causes

Every diagnosis in a report has one of these ids. The report's own words are often more exact.
[The checks](checks.md#diagnosis) says how each is found. `tools/make_causes.py` writes this page
from [`causes.toml`](../conformance/causes.toml).
"""
TITLES = {
    False: "## Named causes\n\nOne is named only if undoing it explains the numbers.\n\n"
    "| Id | Cause | Fix |",
    True: "## Symptoms\n\nThese say where the error lies. `OP` stands for an operation.\n\n"
    "| Id | Symptom | Next step |",
}


def page():
    lines = [LEAD]
    for is_symptom, title in TITLES.items():
        lines += [title, "|---|---|---|"]
        for name, row in CAUSES.items():
            if ("symptom" in row) == is_symptom:
                cells = f"`{name}`", *(row[key].replace("|", r"\|") for key in ("cause", "fix"))
                lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
