"""Jumps in one coordinate, on the nodes of a grid, of the elements or of the differences.

`reach` finds how much further they take X. `operator` is their part of the generator, and `integrals` gives
the driver its integrals over them. Both read y where the jumps land, by the space's own interpolation.
`in_time` spares most of the matrices of a size that depends on t.
"""
