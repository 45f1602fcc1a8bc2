"""How well a fit accounts for whole histories, which its cells may not show."""
