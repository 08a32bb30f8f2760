"""Checks, statistics, diagnosis and reports. The one public function is `judge_chains`."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .chains.api import Judgement, judge_chains

__all__ = ["Judgement", "judge_chains"]


def __getattr__(name: str) -> Any:
    # pytest imports this package in every project, which must not pay for NumPy.
    if name in __all__:
        from .chains import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
