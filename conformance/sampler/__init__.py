"""The sampler: the experiments on a live one, their checks, and the causes of failures."""
