"""X, Y and Z along seeded paths of a stored solution.

`paths` is the public function. `forward` draws X where it needs no solution, and `stopping` where it stops,
jumps or is coupled.
"""
