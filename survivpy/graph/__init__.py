"""Arithmetic on parameters, and its derivatives.

It knows nothing of jobs, and uses no other folder.
"""
