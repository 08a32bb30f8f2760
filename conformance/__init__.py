"""Checks, statistics, diagnosis and reports. Only `check_port` and `judge_chains` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .chains.api import Judgement, judge_chains
    from .run.api import check_port

__all__ = ["Judgement", "check_port", "judge_chains"]


def __getattr__(name: str) -> Any:
    # pytest imports this package in every project, which must not pay for NumPy.
    if name in __all__:
        room = "run" if name == "check_port" else "chains"
        return getattr(import_module(f"{__name__}.{room}.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
