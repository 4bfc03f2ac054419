"""Jumps of X at random times, and integrals over them in the driver.

`keys` reads them. `marks` turns a density into a quadrature, and a `source` adds the size and the rate.
`driver` has the integrals as its inputs. `drawing` puts jumps on paths, with their `sizes`.
`lattice` finds the states that jumps without a density lead to.
"""
