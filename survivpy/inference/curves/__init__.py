"""Rates over the range of each covariate, which a fit gives unasked for the report to draw."""
