"""From wrong answers to their causes. A cause is named only if undoing it explains the numbers."""

from .calls import diagnose_call
from .faults import diagnose_model

__all__ = ["diagnose_call", "diagnose_model"]
