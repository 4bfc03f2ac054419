"""Implicit differences in d = 1, with the generator and the constraints inside each step.

A step that takes an exact expectation and then applies an obstacle watches it only on the steps' dates. That
errs like √h where contact is at a kink, and misses a thin layer altogether. Here X is a chain on the nodes
that moves to their neighbours, and each step solves its complementarity problem. See Forsyth and Labahn,
"Numerical methods for controlled Hamilton-Jacobi-Bellman PDEs in finance".

`nodes` places the nodes, `space` is the chain, and `newton` solves a step. `method` refines them, and
`stored` reads a run back.
"""
