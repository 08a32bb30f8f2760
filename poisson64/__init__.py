"""The conformance suite for ports of Aristoff and Bangerth's Poisson benchmark."""

from pathlib import Path

__version__ = "0.5.0"

# In a clone, this folder links to the five packages beside it. An sdist has no such links, and
# neither has a clone on Windows.
if not Path(__file__).with_name("fixtures").is_dir():
    __path__.append(str(Path(__file__).parents[1]))
