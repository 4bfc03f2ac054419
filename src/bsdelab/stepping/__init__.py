"""The one backward loop, and the parts around it.

`loop` takes its steps from `time_grids`, for a named scheme, or from `adaptive`, for a tolerance. `driver`
solves each step's implicit equation, and `obstacles` holds its result between them. `starts` and `ramp` give
the starting values. `intervals` splits [0, T] at the data's `breaks` in t, and `dates` carries Y across
events. `progress` reports how far a sweep has come.
"""
