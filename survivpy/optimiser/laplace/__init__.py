"""Laplace's method: a problem with random effects as one without, which the rest of the engine can fit.

It may use `likelihood` and `linalg`.
"""
