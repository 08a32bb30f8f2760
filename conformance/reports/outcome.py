"""A record as the result of a function: printed, saved, or shown in a notebook."""

import os
from collections.abc import Sequence
from pathlib import Path

from ..options import UsageError, place_of
from . import check_destinations, write_reports
from .record import Record
from .terminal import summary, verdict_line


class Outcome:
    """`print` it for a summary. `report` is the whole record, as in a JSON report.

    It is true only if the port passes or the draws agree, so `assert` works on it.
    """

    report: Record
    _inputs: Sequence[Path]  # The files that were read, which `save` leaves alone.

    def __bool__(self) -> bool:
        is_good = self.report["verdict"] in ("pass", "agrees")
        # pytest cuts a repr to a line or two, but shows all that a failing test has printed.
        if not is_good and "PYTEST_CURRENT_TEST" in os.environ:
            print(self)
        return is_good

    def __repr__(self) -> str:
        causes = "".join(f" {diagnosis['cause']}" for diagnosis in self.report["diagnoses"])
        return f"<{verdict_line(self.report)}{causes}>"

    def __str__(self) -> str:
        return summary(self.report)

    def save(self, path: str | os.PathLike[str], plot: str | None = None) -> None:
        """Write a .json, .html, .md or .svg report, or one `plot` of chains as .svg or .pdf."""
        places = [place_of(path)]
        try:
            check_destinations(places, self.report["kind"], self._inputs, plot)
            write_reports(self.report, places, plot)
        except UsageError as error:
            raise ValueError(str(error)) from None

    def _repr_html_(self) -> str:
        from .pages import render

        return render(self.report, "notebook")
