"""Samplers that are made from a seed. Each is right by construction, or has one fault put in.

`metropolis.py` makes them for the exact tests, and `kernels.py` for the small targets. `subtle.py`
has rare choices, lifting and faults that need dimensions, and `bad_ports.py` puts a second bug on
top of those. `tuned.py` has samplers with a warm-up, and `unadjusted.py` those without an accept
step. The tests run a few dozen, and `benchmarks/generated.py` many more.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Generated:
    port: dict
    recipe: dict
    fault: str | None = None
    causes: frozenset = frozenset()  # Those that are true of it.
    is_gross: bool = True


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]
