"""The model: the oracle, the experiments on a port, their checks, and the causes of failures."""
