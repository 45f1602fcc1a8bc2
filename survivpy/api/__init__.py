"""The Python entry points, which `survivpy` exports.

They may use `jobs` and all below it, but not `cli`.
"""
