"""Numerical tools that know nothing of BSDEs. There is one of each.

`lagrange` interpolates, differentiates and integrates polynomials through given nodes. `roots` finds where a
function of one variable changes sign. `spectra` tells how rough sampled data are, and `quadrature`
integrates over kinks and jumps. `linear` solves a small linear system at each of many points.
`piecewise` interpolates a table.
"""
