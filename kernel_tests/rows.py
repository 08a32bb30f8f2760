"""Whether the rows of a chain are its states, or all the same array."""

import numpy as np
from numpy.typing import NDArray

# Started in its target, a chain is as likely to move in its second step as in its first. So that
# many chains move only in their first, and none later, with a chance of about 2⁻³⁰.
CERTAIN_COUNT = 30


def count_frozen_after_a_move(moved: NDArray[np.bool_]) -> int:
    """Count the chains whose first step moves, if no later step of any chain does.

    `moved` is by (chain, step). That is how it looks when every row is the chain's last state.
    """
    if moved.shape[1] < 2 or moved[:, 1:].any():
        return 0
    return int(moved[:, 0].sum())
