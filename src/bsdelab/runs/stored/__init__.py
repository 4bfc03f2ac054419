"""The solution away from x0, from a run's Dataset alone.

`solution` says what a stored solution offers, and `reading` finds one in a Dataset. `box` is that of nodes
with an axis for each coordinate; it interpolates with `in_time` and `in_space`. `elements` is that of a run
with a domain, `expanded` that of tensor trains, and `periods` joins several across dates. `evaluate` is the
public function.
"""
