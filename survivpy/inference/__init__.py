"""What a maximum means: errors, profiles, tests of fit and ranking.

It may use `optimiser` and all below it, but no syntax.
"""
