"""The checks as pytest items. One process runs the suite, even under xdist."""

import pytest

from ..options import Options
from .items import Items


def start(config: pytest.Config, options: Options) -> Items:
    """The plugin for a run with `--impl`."""
    if hasattr(config, "workerinput"):
        from .xdist import Worker

        return Worker(config)
    from .run import Run

    return Run(config, options)
