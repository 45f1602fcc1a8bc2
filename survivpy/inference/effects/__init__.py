"""Random effects: integrating them out, saying when that is doubtful, and the moment estimates of COMPONENTS.

It may use `optimiser`, and the `estimates` of `inference`.
"""
