"""Turns cohorts, constraints and formulas into a `Problem`.

It may use `fortran`, `graph`, `language` and `files`.
"""
