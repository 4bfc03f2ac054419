"""What the methods share to read their stored runs. Each method has its reader in its own `stored` module.

`solution` says what a run holds and what a reader makes of it, and `in_time` interpolates between the levels.
"""
