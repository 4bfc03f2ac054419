"""The one backward loop, with its time grids, starting values and implicit equation."""
