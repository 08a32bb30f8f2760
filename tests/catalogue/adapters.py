"""Ports whose mathematics is right, and which take or return their values in another form."""

import numpy as np

from poisson64 import reference_impl as reference

from .entry import fault, port
from .samplers import then


def for_lists(function):
    def strict(theta, *arguments):
        if not isinstance(theta, list):
            raise TypeError(f"expected a list, not {type(theta).__name__}")
        return function(np.array(theta), *arguments)

    return strict


def value_and_gradient(theta):
    return reference.log_posterior(theta), reference.grad_log_posterior(theta)


RIGHT = {
    "states_as_8_by_8": then(lambda _, states: states.reshape(-1, 8, 8)),
    "states_yielded": then(lambda _, states: iter(states)),
    "states_in_columns": then(lambda _, states: states.T),
}

FAULTY = {
    "states_transposed": fault(
        then(lambda _, states: states.reshape(-1, 8, 8).swapaxes(1, 2)), "sample-order"
    ),
    "states_flattened_by_columns": fault(then(lambda _, states: states.T.ravel()), "sample-order"),
    "states_as_logarithms": fault(then(lambda _, states: np.log(states)), "takes-log-theta"),
    "refuses_arrays": fault(
        port(
            **{
                op: for_lists(getattr(reference, op))
                for op in ("forward", "log_posterior", "sample")
            }
        ),
        "adapter-input",
    ),
    "gradient_with_its_value": fault(
        port(log_posterior=reference.log_posterior, grad_log_posterior=value_and_gradient),
        "adapter-output",
    ),
}
