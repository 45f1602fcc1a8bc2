"""Loads a job and runs its procedures in order.

It may use `report` and all below it.
"""
