"""Least-squares regression on simulated paths, for any diffusion in any dimension.

`forward` draws X, and `jumps` takes the noise of its jumps out of a path. A fitted function is made of
splines and products, the `basis`, in a few `summaries` of x, which `reading` finds in the formulas. It is
fitted by `least_squares`. A named scheme takes its expectations from those regressions, in `space`, and a
solve to a tolerance is in newton/. `method` is what the table builds, and `stored` writes and reads a run's
functions.

See Gobet, Lemor and Warin, "A regression-based Monte Carlo method to solve backward stochastic differential
equations".
"""
