"""Judge and score long chains. `docs/chains.md` has the reasoning."""
