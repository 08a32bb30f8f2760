"""Puts what was read, judged and scored into the record of a report. `assemble` is the way in."""
