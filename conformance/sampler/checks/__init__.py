"""What must hold of a sampler. Each function turns an experiment's data into an `Observation`.

Its docstring opens with the property that it tests, which the report quotes.
"""
