"""Draws replicates, refits them, and runs the workers that do so.

It may use `inference` and all below it, but no syntax.
"""
