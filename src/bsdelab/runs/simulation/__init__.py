"""X, Y and Z along seeded paths of a stored solution.

`paths` is the public function. `forward` draws X.
"""
