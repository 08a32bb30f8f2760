"""Holds what live samplers and saved draws share: statistics of the posterior, and tilts of it."""
