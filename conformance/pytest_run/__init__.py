"""The checks as pytest items. One process runs the suite, even under xdist."""

from collections.abc import Sequence

import pytest

from ..options import Options
from .items import Items


def start(config: pytest.Config, options: Options, notes: Sequence[str]) -> Items:
    """Make the plugin for a run with `--impl`. The `notes` go into its report."""
    if hasattr(config, "workerinput"):
        from .xdist import Worker

        return Worker(config)
    from .run import Run

    return Run(config, options, notes)
