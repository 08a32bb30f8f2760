"""The checks of a live sampler. Measuring is kept apart from deciding.

Experiments call the port. `checks/` turns their data into one `Observation` for each test. From
those alone, `verdict.py` decides each check's status, and `schedule.py` says what to run next. The
run passes only if no check fails, is an error or is inconclusive.

A test is named in `observation.py`. `kinds.py` and `traits.tests_for` say which samplers get it,
`roster.py` which experiments feed it, and `harness/budget.py` its share of the false alarms.
`running.py` runs it, and `diagnosis.py` looks for the cause of a failure.
"""
