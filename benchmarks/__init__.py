"""Speed and evidence. Run each as `python -m benchmarks.NAME` from the top of the repository."""

import os

# Ratios are for one core, and BLAS threads slow the small factorizations down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
