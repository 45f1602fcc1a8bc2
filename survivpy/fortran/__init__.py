"""Traces Fortran statements into the graph.

It may use `graph`, `language` and `files`.
"""
