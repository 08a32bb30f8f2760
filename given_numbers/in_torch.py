"""Stand-ins for PyTorch's random operations, which every one of its random functions ends in."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from . import laws
from .supply import Draw, Supply, cannot_follow

Arguments = dict[str, Any]  # Those of one operation, by name, with arrays for tensors.


def _permutation(answer: Any, numbers: laws.Numbers) -> Any:
    return laws.order(len(answer), len(answer), numbers)


_LAWS: dict[str, Callable[[Arguments], laws.Law]] = {
    "randn": lambda _: laws.normal(),
    "randn_like": lambda _: laws.normal(),
    "normal": lambda given: laws.normal(given["mean"], given["std"]),
    "normal_": lambda given: laws.normal(given["mean"], given["std"]),
    "rand": lambda _: laws.uniform(0, 1),
    "rand_like": lambda _: laws.uniform(0, 1),
    "uniform_": lambda given: laws.uniform(given["from"], given["to"]),
    "exponential_": lambda given: laws.exponential(1 / given["lambd"]),
    "bernoulli": lambda given: laws.coin(given.get("p", given["self"])),
    "bernoulli_": lambda given: laws.coin(given["p"]),
    "randint": lambda given: laws.integers(given.get("low", 0), given["high"]),
    "randperm": lambda _: _permutation,
}


@contextlib.contextmanager
def drawing_from(supply: Supply) -> Iterator[None]:
    """Let PyTorch draw from the supply. Its global generator starts from the supply's seed."""
    before = torch.default_generator.get_state()
    torch.default_generator.manual_seed(supply.new_seed())
    try:
        with _Mode(supply):
            yield
    finally:
        torch.default_generator.set_state(before)


def _array(tensor: Any) -> Any:
    """A copy, in a type that NumPy has."""
    tensor = tensor.detach().cpu()
    return np.array((tensor.double() if tensor.is_floating_point() else tensor).numpy())


def _arguments(operation: Any, args: Any, kwargs: Arguments) -> Arguments:
    parameters = operation._schema.arguments
    defaults = {p.name: p.default_value for p in parameters if p.has_default_value()}
    return defaults | dict(zip((p.name for p in parameters), args)) | kwargs


def _state(generator: Any) -> Hashable:
    return hash(generator.get_state().numpy().tobytes())


class _Mode(TorchDispatchMode):  # type: ignore[misc]
    """Each random operation runs as usual, and its result is then filled anew."""

    def __init__(self, supply: Supply) -> None:
        super().__init__()
        self._supply = supply

    def __torch_dispatch__(self, operation: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, supply = kwargs or {}, self._supply
        if torch.Tag.nondeterministic_seeded not in operation.tags:
            return operation(*args, **kwargs)
        name, given = operation.overloadpacket.__name__, _arguments(operation, args, kwargs)
        generator = given.get("generator") or torch.default_generator
        # The operation may write over its own parameters.
        given = {p: v.clone() if isinstance(v, torch.Tensor) else v for p, v in given.items()}
        before = _state(generator)
        answer = operation(*args, **kwargs)

        state: Hashable = before
        if _state(generator) == before:  # Nothing was drawn, or by the generator of another device.
            state = None
            if name not in _LAWS and getattr(answer, "is_cpu", True):
                return answer
        if supply.is_own(before, generator.initial_seed()):
            return answer
        if name not in _LAWS or answer.is_complex():
            supply.note_others()
        else:
            try:
                _fill(answer, name, given, Draw(supply, state))
            except Exception as error:
                supply.step_aside(cannot_follow(f"PyTorch's {name}", error))
        return answer


def _fill(answer: Any, name: str, given: Arguments, numbers: laws.Numbers) -> None:
    given = {p: _array(v) if isinstance(v, torch.Tensor) else v for p, v in given.items()}
    values = torch.as_tensor(_LAWS[name](given)(_array(answer), numbers)).to(answer.dtype)
    if name in ("rand", "rand_like", "uniform_"):  # Rounding must not reach the upper end.
        low, high = (values.new_tensor(end) for end in (given.get("from", 0), given.get("to", 1)))
        values = torch.minimum(values, torch.nextafter(high, low))
    answer.copy_(values)
