"""Fits the members of a set together: in which order, from where, how hard, and on whose processor."""
