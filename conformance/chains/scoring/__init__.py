"""Measures how efficient a sampler is, from draws that have been judged. It changes no verdict."""
