"""The differences in d = 1, where a step's equation is solved whole.

`space` is the chain on its nodes. `newton` solves a step of one unknown, and `coupled` gives it the matrix of
a system. `jumps` repeats that solve, for the jumps that pass a node's neighbours.
"""
