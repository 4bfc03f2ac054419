"""Cubature on Wiener space: a finite K under a general diffusion in d = 1.

Over a step, Brownian motion is replaced by a few paths ω_j with weights λ_j, whose iterated integrals have
its means up to the degree K. Then E[v(X_{t+h})] ≈ Σ λ_j v(x_j), where x_j solves the SDE along ω_j. See Lyons
and Victoir, "Cubature on Wiener space".

`formulas` holds the paths and their weights.
`flow` follows them from every node, and `history` gives the loop the result. `scope` says which equations
it takes, and what order the weights H^ψ leave it.
"""
