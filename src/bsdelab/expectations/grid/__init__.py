"""What the methods on a tensor grid share.

`tensor` is the grid in a chart, and `stencils` differentiates on it. `kinks` averages a rough function onto
the nodes, and `events` does so after a date. `meshes` chooses and refines grids. Its first guess comes from
a `survey` of the data, and it bounds what all grids could miss: data `outside`, and narrow `obstacles`.
"""
