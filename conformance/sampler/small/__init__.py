"""Any sampler that takes its target, tested on targets of a few dimensions.

There a step costs microseconds, exact draws are free, and no fault is diluted by 64 coordinates.
`laws.py` has the draws and the statistics, `evidence.py` the tests, and `experiment.py` the search.
`docs/small-targets.md` gives the whole method on one page.
"""
