"""Finds a maximum and confirms it.

It may use `graph` and the `Problem` of `model`, but no syntax.
"""
