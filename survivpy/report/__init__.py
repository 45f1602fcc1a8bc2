"""Lays results out as text, HTML, JSON and CSV, and computes no statistic.

It may use `results` and `files`, but no model and no syntax.
"""
