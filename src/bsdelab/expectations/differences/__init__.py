"""Implicit differences in d = 1 and 2, with the generator and the constraints inside each step.

A step that takes an exact expectation and then applies an obstacle watches it only on the steps' dates. That
errs like √h where contact is at a kink, and misses a thin layer altogether. Here X is a chain on the nodes
that moves to their neighbours. See Forsyth and Labahn, "Numerical methods for controlled
Hamilton-Jacobi-Bellman PDEs in finance".

`nodes` places the nodes, `stencils` differentiates on them, and `bounds` reads the obstacles there. `space`
is what both dimensions share. In d = 1 it is a chain/; in d = 2 a `plane`, whose steps are solved along its
`lines`, and whose kinks get `averages`. `method` refines them, and `stored` reads a run back.
"""
