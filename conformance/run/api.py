"""`poisson64 check` as a function."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..options import FLAGS, Options, UsageError
from ..overwriting import inputs_of_a_check
from ..reports.outcome import Outcome
from ..reports.record import Record
from .suite import Suite, announce


@dataclass(frozen=True, repr=False)
class Checked(Outcome):
    verdict: str  # "pass", "fail", "inconclusive" or "error".
    message: str
    report: Record
    _inputs: Sequence[Path] = field(default=(), compare=False)


def check_port(port: object, **options: Any) -> Checked:
    """Check what `--impl` would name, a module, an object, or a dict of functions and INFO.

    The keywords are the options of `poisson64 check`, such as effort="quick" or option={"sampler":
    "metropolis"}. Bad input, and a port that cannot be loaded, raise ValueError.
    """
    settings = options_for(port, options)
    inputs = [path.absolute() for path in inputs_of_a_check(settings.impl, settings.xfail)]
    try:
        announce(settings)
        with contextlib.closing(Suite(settings, progress=sys.stderr)) as suite:
            record = suite.run_all()
    except UsageError as error:
        raise ValueError(str(error)) from None
    return Checked(record["verdict"], record["headline"], record, inputs)


def options_for(port: object, options: Mapping[str, Any]) -> Options:
    settings = Options("", runner="function", **dict(_parsed(options)))
    if isinstance(port, str | os.PathLike):
        return replace(settings, impl=os.fspath(port))
    if port is None:
        raise ValueError("the port is None.")
    name = getattr(port, "__name__", None) or f"a {type(port).__name__}"
    return replace(settings, impl=name, port=port)


def _parsed(options: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each value goes through the parser of its flag."""
    for name, value in options.items():
        if name not in FLAGS:
            raise TypeError(f"check_port has no option {name!r}, only {', '.join(FLAGS)}.")
        flag = FLAGS[name]
        if value is None or "const" in flag:
            if value:
                yield name, True
            continue
        if isinstance(value, Mapping):
            value = [f"{key}={item}" for key, item in value.items()]
        is_list = flag.get("action") == "append"
        texts = map(str, value) if is_list and isinstance(value, list | tuple) else [str(value)]
        try:
            values = [*map(flag.get("type", str), texts)]
        except argparse.ArgumentTypeError as error:
            raise ValueError(f"{name}: {error}") from None
        if "choices" in flag and value not in flag["choices"]:
            raise ValueError(f"{name} must be one of {', '.join(flag['choices'])}, not {value!r}")
        yield name, values if is_list else values[0]
