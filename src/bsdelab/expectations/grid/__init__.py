"""What the methods on a tensor grid share.

`tensor` is the grid in a chart, and `stencils` differentiates on it. `kinks` averages a rough function onto
the nodes, and `events` does so after a date. `meshes` chooses and refines grids, and bounds what
they miss of narrow `obstacles`. `stored` reads a run back, `in_space`.
"""
