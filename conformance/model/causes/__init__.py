"""From wrong answers to their causes. A cause is named only if undoing it explains the numbers."""

from .examiner import Examiner

__all__ = ["Examiner"]
