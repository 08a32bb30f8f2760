"""One run on one port: which checks apply, in what order, and which failures are excused."""
