"""The checks of a live sampler. Measuring is kept apart from deciding.

Experiments call the port. `checks/` turns their data into one `Observation` for each test. From
those alone, `verdict.py` decides and `schedule.py` says what to run next. A referee who reads these
two knows what a pass means. `roster.py` connects the parts, and `diagnosis.py` looks for causes.
"""
