"""The paper's linear multi-step schemes.

`stepper` is their formula, and `obstacles` the same between obstacles. `backward_differences` is BDF with the
generator inside the step, and `alternating` splits such a step by axes. The steps and their weights come from
`time_grids`, for a named scheme, or from `adaptive` and its `error_norm`, for a tolerance. `starts` and
`ramp` give a named scheme its starting values.
"""
