"""Saved draws pass one way through this package: `readers`, `judging`, `scoring`, `reporting`.

`api` drives them. `traces` holds the draws on their way, and docs/chains.md has the reasoning.
"""
