"""Random numbers that were fixed beforehand, handed to code that draws from its usual library.

An exact test treats a sampler's step as a function of its normals and uniforms. So the library's
random functions are replaced, for the length of a call, by stand-ins. All follow the same rules:

1. The library's own function runs first. Errors, shapes, types and the generator's state are its.
2. Its values are then replaced by the same law of the next given numbers. A generator that is in
   the same state again, or a key that is used again, gets the same numbers again.
3. A generator that does not descend from the call's seed makes constants, and keeps its values.
4. A law that has no stand-in, such as the gamma, keeps its values, and the supply notes that.
5. A stand-in that cannot follow a call keeps the library's values, and the supply notes why.

The package needs only NumPy and imports nothing else of poisson64, since it runs in a port's own
interpreter and is copied into the UM-Bridge starter.
"""

from .generator import GivenNumbers
from .origins import Origins, UnsettledError
from .supply import Supply

__all__ = ["GivenNumbers", "Origins", "Supply", "UnsettledError"]
