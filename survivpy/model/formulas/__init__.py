"""Formulas: from their terms to equalities or a linear model.

It may use what `model` compiles, but nothing that assembles a fit.
"""
