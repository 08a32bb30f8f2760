"""`poisson64 score`: a live sampler is checked, run within a budget, and judged."""
