"""The solution away from x0, from a run's Dataset alone.

`solution` says what a stored solution offers, and `reading` finds one in a Dataset. `box` is that of nodes
with an axis for each coordinate; it interpolates with `in_time` and `in_space`. `evaluate` and `paths` are
the public functions, and `forward` draws the paths of X.
"""
