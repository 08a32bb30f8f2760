"""PyTorch. The tuned solver gives a target's functions. Their derivatives are native."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import torch

from . import Backend


class Library(Backend):
    xp, advice = torch, "make x with dtype=torch.float64"
    vjp, vmap = staticmethod(torch.func.vjp), staticmethod(torch.func.vmap)

    def as_array(self, x: Any) -> Any:
        x = x if isinstance(x, torch.Tensor) else torch.from_numpy(np.array(x, np.float64))
        return x if x.is_floating_point() else x.double()

    def like(self, values: Any, x: Any) -> Any:
        return torch.tensor(values, dtype=x.dtype, device=x.device)

    def solve(self, matrix: Any, right: Any) -> Any:
        return torch.linalg.inv_ex(matrix)[0] @ right  # It does not raise, as `solve` may.

    def evaluate(self, target: Any, name: str, *arguments: Any) -> tuple[Any, ...]:
        if name == "value":  # The gradient is needed more often than not.
            return tuple(_Evaluated.apply(target, "value_and_grad", *arguments)[:1])
        return tuple(_Evaluated.apply(target, name, *arguments))


class _Evaluated(torch.autograd.Function):  # type: ignore[misc]
    """A function of a target, which treats each row of its arguments alone."""

    @staticmethod
    def forward(target: Any, name: str, *arguments: Any) -> Any:
        x = arguments[0]
        target._count(x[..., 0].numel() * target._evaluations_of(name))
        if target.native:
            return target._natively(name, *arguments)
        rows = (each.detach().cpu().double().numpy() for each in arguments)
        return tuple(x.new_tensor(part) for part in target._in_numpy(name, *rows))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        target, name, *arguments = inputs
        context.natively = partial(target._natively, name)
        context.tally = _Tally(target, name)
        context.is_the_density = name == "value_and_grad"
        context.save_for_backward(*arguments, output[-1])
        context.save_for_forward(*arguments, output[-1])
        context.set_materialize_grads(False)

    @staticmethod
    def vmap(info: Any, axes: Any, target: Any, name: str, *arguments: Any) -> Any:
        rows = [
            _mapped_axis_first(each, axis, info.batch_size)
            for each, axis in zip(arguments, axes[2:], strict=True)
        ]
        output = _Evaluated.apply(target, name, *rows)
        return output, (0,) * len(output)

    @staticmethod
    def backward(context: Any, *weights: Any) -> Any:
        *arguments, last = context.saved_tensors
        x = arguments[0]
        if not context.is_the_density:
            if weights[0] is None:
                return None, None, *[None] * len(arguments)
            counted = _Counted.apply(context.tally, x, weights[0])
            return None, None, *torch.func.vjp(context.natively, *arguments)[1]((counted,))
        of_value, of_gradient = weights
        total = torch.zeros_like(x) if of_value is None else of_value[..., None] * last
        if of_gradient is not None:
            total = total + _curvature(context, x, of_gradient)
        return None, None, total

    @staticmethod
    def jvp(context: Any, _target: None, _name: None, *given: Any) -> Any:
        *arguments, last = context.saved_tensors
        x = arguments[0]
        directions = [torch.zeros_like(x) if each is None else each for each in given]
        if context.is_the_density:
            return (last * directions[0]).sum(-1), _curvature(context, x, directions[0])
        directions[0] = _Counted.apply(context.tally, x, directions[0])
        # Pulling back is linear, and its own transpose is the derivative along a direction.
        pull_back = torch.func.vjp(context.natively, *arguments)[1]
        return torch.func.vjp(pull_back, (torch.zeros_like(last),))[1](tuple(directions))[0]


def _curvature(context: Any, x: Any, direction: Any) -> Any:
    """The Hessian times a direction. It is symmetric, so this serves both modes."""
    pull_back = torch.func.vjp(lambda x: context.natively(x)[1], x)[1]
    return pull_back(_Counted.apply(context.tally, x, direction))[0]


def _mapped_axis_first(values: Any, axis: int | None, size: int = 1) -> Any:
    return values.expand(size, *values.shape) if axis is None else values.movedim(axis, 0)


class _Tally:
    """The directions along which one evaluation has been differentiated."""

    def __init__(self, target: Any, name: str) -> None:
        self._target, self._each = target, target._evaluations_of(name)
        self._directions, self._counted = 0, 1  # The evaluation itself pays for the first.

    def add(self, points: int, directions: int) -> None:
        self._directions += directions
        owed = max(0, min(self._directions, self._target.dim) - self._counted)
        self._counted += owed
        self._target._count(points * owed * self._each)


class _Counted(torch.autograd.Function):  # type: ignore[misc]
    """Directions at x, as they are. They are tallied, with those that `vmap` hides."""

    @staticmethod
    def forward(tally: _Tally, x: Any, directions: Any) -> Any:
        batch = x.shape[:-1]
        both = torch.broadcast_shapes(batch, directions.shape[: len(batch)])
        tally.add(batch.numel(), both.numel() // batch.numel())
        return directions.clone()

    @staticmethod
    def setup_context(*_: Any) -> None:
        pass

    @staticmethod
    def vmap(_: Any, axes: Any, tally: _Tally, x: Any, directions: Any) -> Any:
        counted = _Counted.apply(tally, *map(_mapped_axis_first, (x, directions), axes[1:]))
        return (counted[0], None) if axes[2] is None else (counted, 0)

    @staticmethod
    def backward(_: Any, weights: Any) -> Any:
        return None, None, weights

    @staticmethod
    def jvp(_: Any, _tally: None, _x: Any, direction: Any) -> Any:
        return direction
