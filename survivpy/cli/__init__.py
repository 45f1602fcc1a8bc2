"""The command line: arguments in, exit status out.

It may use `jobs` and all below it, but not `api`.
"""
