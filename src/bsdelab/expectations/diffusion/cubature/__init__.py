"""Cubature on Wiener space: a finite K under a general diffusion in d = 1.

`formulas` holds the weighted paths that stand in for Brownian motion, and `search` is how they were found.
`flow` follows them from every node, and `history` gives the loop the result. `scope` says which equations
it takes, and what order the weights H^ψ leave it.
"""
