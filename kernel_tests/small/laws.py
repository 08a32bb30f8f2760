"""A small target in any dimension and at any scale, with its exact draws.

It is x = scale · (y + SHIFT). Each pair of coordinates of y has the target's shape, and is sheared
by the pair before it. A last odd coordinate is normal. This file keeps to Python 3.9.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import Array
from .shapes import SHIFT, Shape

# A state may lie this far outside the support, in units of the scale. Float32 is off by far less.
_ROUNDING = 1e-4


@dataclass(frozen=True)
class Law:
    shape: Shape
    scale: float
    dim: int = 2

    @property
    def paired(self) -> int:
        """The number of coordinates that belong to a pair."""
        return self.dim // 2 * 2

    def draws(self, rng: np.random.Generator, *size: int) -> Array:
        """Return exact and independent draws, of shape (*size, dim)."""
        y = rng.standard_normal((int(np.prod(size)), self.dim))
        a, b = self.shape.draws(rng, len(y) * self.paired // 2)
        y[:, 0 : self.paired : 2] = a.reshape(len(y), -1)
        y[:, 1 : self.paired : 2] = b.reshape(len(y), -1)
        for k in range(2, self.dim):
            y[:, k] += self.shape.shear * y[:, k - 2]
        return np.reshape(self.scale * (y + SHIFT), (*size, self.dim))

    def uniforms(self, x: Array) -> Array:
        """Map each coordinate of each state to a number that is uniform if the state is a draw."""
        y = self.standardized(x)
        a, b = y[..., 0 : self.paired : 2], y[..., 1 : self.paired : 2]
        with np.errstate(all="ignore"):
            a[:], b[:] = self.shape.uniforms(a, b)
        y[..., self.paired :] = special.ndtr(y[..., self.paired :])
        return np.nan_to_num(y)

    def is_outside(self, x: Array) -> Array:
        """Tell for each state whether its density is zero, by more than rounding can explain."""
        y = self.standardized(x)
        a, b = y[..., 0 : self.paired : 2], y[..., 1 : self.paired : 2]
        return np.asarray(self.shape.depth_outside(a, b).max(axis=-1) > _ROUNDING)

    def standardized(self, x: Array) -> Array:
        """Undo the scale, the shift and the shear."""
        y = x / self.scale - SHIFT
        y[..., 2:] -= self.shape.shear * y[..., :-2].copy()
        return y
