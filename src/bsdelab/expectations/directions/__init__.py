"""A grid along the one or two directions that an equation's data vary in, whatever its dimension.

`method` is the grid's own, on the restricted equation, and `stored` reads its runs back in x.
"""
