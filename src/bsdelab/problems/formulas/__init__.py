"""From the text of a problem's formula to a function of arrays.

`reading` makes a tree of it, without numpy or sympy. `symbolic` turns that into an expression that can be
differentiated, `codegen` turns expressions into numpy functions, and `field` puts both behind a `Field`.
"""
