"""Tests of a Markov kernel, for any target. Nothing here knows the benchmark, or a port.

`exact/` has the tests of balance and of memory, which hand the kernel its random numbers. `small/`
runs it on targets whose exact draws are known. They measure, and return what they saw. Whether that
fails a sampler is decided elsewhere, in `conformance/sampler/verdict.py`.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
