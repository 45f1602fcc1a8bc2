"""Ranking and averaging. It needs only the results of fits, so it serves saved ones too."""
