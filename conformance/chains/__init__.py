"""Saved draws pass one way through this package: `readers`, `judging`, `scoring`, `reporting`.

`api` reads them, and `reporting.one_run` has them judged and scored. `traces` holds the draws on
their way, and docs/chains.md has the reasoning.
"""
