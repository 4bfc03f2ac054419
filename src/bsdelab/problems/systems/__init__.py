"""An equation with several unknowns.

`keys` reads them and their names. In an unknown's formulas the others are named inputs, which `others` lays
out. `system` holds each unknown twice: as a scalar equation in which the others are constants, which the
surveys read, and as part of the true `driver` and the joint `conditions`, which the loop computes with.
`compiling` builds it, and `influence` says how far an error of one unknown carries into another.
"""
