"""What the studies share: their design, and the writers of their text.

They may use `files`.
"""
