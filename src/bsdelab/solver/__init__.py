"""The backward loop, and what surrounds it: grids, starting values, errors and tolerances."""
