"""What a port declares about itself."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any

from .connection import LoadError

MOST_WALKERS = 2048  # Each needs posterior draws of its own to start from.
_LARGEST_SMALL_DIM = 64
_TRUTHS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
_CHOICES = {
    "parameterization": ("theta", "log_theta"),
    "z_order": ("y_fastest", "x_fastest"),
    "sampler": ("paper_mh", "metropolis", "markov", "adaptive", "ensemble", "unadjusted"),
    "backend": ("numpy", "jax", "torch"),
}


@dataclass(frozen=True)
class Info:
    name: str = ""
    version: str = ""
    parameterization: str = "theta"
    z_order: str = "y_fastest"
    sampler: str = "paper_mh"
    proposal_sigma: float | None = None
    walkers: int | None = None
    backend: str = "numpy"
    small_dim: int = 2
    step_size: float | None = None
    comes_tuned: bool | None = None

    @property
    def in_logs(self) -> bool:
        return self.parameterization == "log_theta"


def read_info(
    declared: Mapping[str, object], options: Mapping[str, object], takes_targets: bool = False
) -> Info:
    """A port may declare keys of its own, but one that looks like a slip is an error."""
    keys = [field.name for field in fields(Info)]
    if not takes_targets:  # Then a port is free to use these keys for itself, as it always was.
        later = "backend", "small_dim", "comes_tuned"
        keys = [key for key in keys if key not in later or key in options]
    if {**declared, **options}.get("sampler") != "unadjusted" and "step_size" not in options:
        keys.remove("step_size")  # For the same reason.
    values: dict[str, Any] = {}
    for key, value in {**declared, **options}.items():
        source = "--impl-option" if key in options else "INFO"
        near = get_close_matches(str(key).lower(), keys, 1, cutoff=0.85)
        if near == ["walkers"] and key not in options:  # Such as emcee's own nwalkers.
            near = []
        if key not in keys and (near or key in options):
            advice = f"Did you mean {near[0]}?" if near else f"The keys are {', '.join(keys)}."
            raise LoadError(f"{source} has the unknown key {key!r}. {advice}")
        if key in keys and value is not None:
            values[key] = _value(source, key, value)
    if values.get("sampler") not in ("ensemble", "unadjusted"):
        values.pop("walkers", None)  # Any other port is free to use that key for itself.
    elif "walkers" in values:
        values["walkers"] = _whole("walkers", values["walkers"], MOST_WALKERS)
    elif values["sampler"] == "ensemble":
        raise LoadError('sampler = "ensemble" needs the number of its walkers, as walkers = N.')
    if "small_dim" in values:
        values["small_dim"] = _whole("small_dim", values["small_dim"], _LARGEST_SMALL_DIM)
    return Info(**values)


def _whole(key: str, text: str, most: int) -> int:
    whole = text.removesuffix(".0")
    if not (whole.isdecimal() and 2 <= int(whole) <= most):
        raise LoadError(f"{key} must be a whole number from 2 to {most}, not {text!r}.")
    return int(whole)


def _value(source: str, key: str, value: Any) -> object:
    if key in ("proposal_sigma", "step_size"):
        try:
            if 0 < float(value) < math.inf:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise LoadError(f"{source}: {key} must be a positive number, not {value!r}.")
    if key == "comes_tuned":
        if str(value).lower() not in _TRUTHS:
            raise LoadError(f"{source}: comes_tuned must be true or false, not {value!r}.")
        return _TRUTHS[str(value).lower()]
    if key in _CHOICES and str(value) not in _CHOICES[key]:
        raise LoadError(f"{source}: {key} must be {' or '.join(_CHOICES[key])}, not {value!r}.")
    return str(value)
