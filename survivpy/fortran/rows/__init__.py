"""Traces the body of a DO CONCURRENT once for all its rows, and reads the calls that observe rows.

It may use the rest of `fortran`.
"""
