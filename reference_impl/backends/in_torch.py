"""PyTorch. The tuned solver gives values and gradients. Higher derivatives are native."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from .. import native
from . import Backend


class Library(Backend):
    xp, advice = torch, "make x with dtype=torch.float64"

    def as_array(self, x: Any) -> Any:
        x = x if isinstance(x, torch.Tensor) else torch.from_numpy(np.array(x, np.float64))
        return x if x.is_floating_point() else x.double()

    def like(self, values: Any, x: Any) -> Any:
        return torch.tensor(values, dtype=x.dtype, device=x.device)

    def solve(self, matrix: Any, right: Any) -> Any:
        return torch.linalg.inv_ex(matrix)[0] @ right  # It does not raise, as `solve` may.

    def log_density(self, target: Any, x: Any, with_gradient: bool) -> Any:
        x = self.for_a_solve(x, target)
        if not target.native:
            both = _Density.apply(x, target)
            return both if with_gradient else both[0]
        x = _Counted.apply(x, target)
        if with_gradient:
            return _native_value_and_grad(target, x)
        return native.log_density(self, x, target.mesh)

    def forward(self, target: Any, x: Any) -> Any:
        x = self.for_a_solve(x, target)
        if target.native:
            return _native_z(target, _Counted.apply(x, target))
        return _Predictions.apply(x, target)

    def small_density(self, target: Any, shapes: list[str], x: Any) -> Any:
        return _Density.apply(x, target)


def _native_value_and_grad(target: Any, x: Any) -> Any:
    if hasattr(target, "_in_arrays"):  # A small one.
        return target._in_arrays(torch, target._shape, x)
    value, pull_back = torch.func.vjp(
        partial(native.log_density, target._library, mesh=target.mesh), x
    )
    return value, pull_back(torch.ones_like(value))[0]


def _native_z(target: Any, x: Any) -> Any:
    return native.predictions(target._library, x, target.mesh)


def _pulled_back(function: Callable[[Any], Any], x: Any, weights: Any) -> Any:
    return torch.func.vjp(function, x)[1](weights)[0]


def _curvature(target: Any, x: Any, direction: Any) -> Any:
    """The Hessian times a direction. It is symmetric, so this serves both modes."""
    return _pulled_back(lambda x: _native_value_and_grad(target, x)[1], x, direction)


def _numpy(x: Any) -> Any:
    return x.detach().cpu().double().numpy()


class _OfRows(torch.autograd.Function):  # type: ignore[misc]
    """A function of (x, target) that treats each row of x alone."""

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        saved = inputs[0], *(output[1:] if isinstance(output, tuple) else ())
        context.target = inputs[1]
        context.save_for_backward(*saved)
        context.save_for_forward(*saved)
        context.set_materialize_grads(False)

    @classmethod
    def vmap(cls, _: Any, axes: Any, x: Any, target: Any) -> Any:
        output = cls.apply(x.movedim(axes[0], 0), target)
        return output, (0, 0) if isinstance(output, tuple) else 0


class _Density(_OfRows):
    @staticmethod
    def forward(x: Any, target: Any) -> Any:
        return tuple(x.new_tensor(part) for part in target._value_and_grad(_numpy(x)))

    @staticmethod
    def backward(context: Any, of_value: Any, of_gradient: Any) -> Any:
        x, gradient = context.saved_tensors
        total = torch.zeros_like(x) if of_value is None else of_value[..., None] * gradient
        if of_gradient is not None:
            total = total + _curvature(context.target, x, of_gradient)
        return total, None

    @staticmethod
    def jvp(context: Any, direction: Any, _: Any) -> Any:
        x, gradient = context.saved_tensors
        return (gradient * direction).sum(-1), _curvature(context.target, x, direction)


class _Predictions(_OfRows):
    @staticmethod
    def forward(x: Any, target: Any) -> Any:
        return x.new_tensor(target._z(_numpy(x)))

    @staticmethod
    def backward(context: Any, weights: Any) -> Any:
        natively, (x,) = partial(_native_z, context.target), context.saved_tensors
        return None if weights is None else _pulled_back(natively, x, weights), None

    @staticmethod
    def jvp(context: Any, direction: Any, _: Any) -> Any:
        # Pulling back is linear, and its own transpose is the derivative along a direction.
        z, pull_back = torch.func.vjp(partial(_native_z, context.target), *context.saved_tensors)
        return _pulled_back(lambda weights: pull_back(weights)[0], torch.zeros_like(z), direction)


class _Counted(_OfRows):
    """x itself. It counts the rows, those that `vmap` hides included."""

    @staticmethod
    def forward(x: Any, target: Any) -> Any:
        target._count(x[..., 0].numel())
        return x.clone()

    @staticmethod
    def backward(_: Any, weights: Any) -> Any:
        return weights, None

    @staticmethod
    def jvp(_: Any, direction: Any, __: Any) -> Any:
        return direction
