"""Turns job text into a typed syntax tree.

It may use `files`.
"""
