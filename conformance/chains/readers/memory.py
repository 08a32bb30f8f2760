"""Reads draws that are handed over in Python, just as the file that they would be saved as."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from poisson64.reference_impl.problem import N_THETA

from ..read_options import ChainError, ReadOptions
from ..traces import Traces
from .binary import in_memory, unmasked
from .frames import is_frame, labelled_arrays, read_frame
from .intake import Intake
from .slabs import Variable
from .variables import read_variables


def read_from_memory(draws: Any, options: ReadOptions, beside: dict[str, Any]) -> Traces:
    """Return the draws as traces. `beside` has further arrays by name, with a value for each."""
    intake = Intake(traces=Traces(options))
    if is_frame(draws):
        if beside:
            raise ChainError(f"with a DataFrame, {next(iter(beside))} must be a column of it")
        read_frame(intake, "the DataFrame", draws)
        return intake.finish()
    if labelled := labelled_arrays(draws):
        variables = labelled
    elif isinstance(draws, Mapping):
        variables = in_memory(draws)
    else:
        variables = {"": _plain_array(draws, options, beside)}
    read_variables(intake, "draws", variables | in_memory(beside))
    return intake.finish()


def _plain_array(draws: ArrayLike, options: ReadOptions, beside: dict[str, Any]) -> Variable:
    array = np.atleast_2d(unmasked(draws)) if options.estimates else unmasked(draws)
    if options.axes:
        axes = options.axes
    elif array.ndim not in (2, 3) or (array.shape[-1] != N_THETA and not options.columns):
        raise ChainError(
            f"draws must have shape (draw, 64) or (chain, draw, 64), not {array.shape}"
        )
    elif array.ndim == 3 and array.shape[0] != options.walkers == array.shape[1]:
        axes = ("draw", "walker", "theta")  # That is how emcee's get_chain gives them.
    else:
        axes = ("chain", "draw", "theta")[-array.ndim :]
    shape = tuple(size for size, axis in zip(array.shape, axes, strict=False) if axis != "theta")
    for name, values in beside.items():
        if np.shape(values) != shape:
            raise ChainError(f"{name} must have shape {shape}, not {np.shape(values)}")
    return Variable.of(array, axes=axes, is_assumed=not (options.axes or options.walkers))
