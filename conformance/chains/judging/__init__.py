"""Decides whether draws agree with the reference posterior. `verdict.judge` is the way in."""
