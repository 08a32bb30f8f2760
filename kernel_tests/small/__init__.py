"""Any kernel that takes its target, tested on targets whose exact draws are known.

There a step costs microseconds, and no fault is diluted by an ill-conditioned posterior. The test
begins in `measuring.py`. `shapes.py` and `laws.py` have the targets, `statistics.py` what is
measured on them, and `e_values.py` the test itself. docs/small-targets.md gives the whole method.
"""
