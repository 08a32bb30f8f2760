"""The conformance suite for ports of Aristoff and Bangerth's Poisson benchmark."""

__version__ = "0.1.0"
