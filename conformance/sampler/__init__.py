"""Experiments on a port's sampler, and their statistics. `docs/checks.md` has the reasoning."""
