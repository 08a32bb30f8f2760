"""Checks, statistics, diagnosis and reports. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from poisson64.adapters.repeating import Reopened

    from .chains.api import Judgement, judge_chains
    from .debugging import measure_bias, small_target
    from .model.inputs import thetas
    from .run.api import check_port
    from .scoring.api import score_port

__all__ = [
    "Judgement",
    "Reopened",
    "check_port",
    "judge_chains",
    "measure_bias",
    "score_port",
    "small_target",
    "thetas",
]
_HOMES = {
    "Judgement": ".chains.api",
    "Reopened": "poisson64.adapters.repeating",
    "check_port": ".run.api",
    "judge_chains": ".chains.api",
    "measure_bias": ".debugging",
    "score_port": ".scoring.api",
    "small_target": ".debugging",
    "thetas": ".model.inputs",
}


def __getattr__(name: str) -> Any:
    # pytest imports this package in every project, which must not pay for NumPy.
    if name in __all__:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
