"""Turns bytes into text, tables and encounter histories.

It uses no other folder.
"""
