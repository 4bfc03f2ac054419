"""From a case to its outcome.

`adaptive` solves to a tolerance. `named` runs a named scheme and checks its space, through `run`, one of the
`experiments` and their `measures`. `points` serves the starting points of `at` that are far from x0, and
`independent` solves the unknowns of a system one by one where they do not read each other.
"""
