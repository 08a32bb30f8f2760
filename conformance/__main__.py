"""`python -m poisson64.conformance` is the `poisson64` command."""

import sys

from .commands import main

if __name__ == "__main__":
    sys.exit(main())
