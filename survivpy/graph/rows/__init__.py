"""An axis of rows: nodes that stand for a number in each row of some data, and tapes that evaluate them.

It may use the rest of `graph`.
"""
