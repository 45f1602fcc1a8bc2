"""A module for each kind of study, named after it, which declares `KIND`. `catalogue` finds them by name.

They may use `tools` and `checks`.
"""
