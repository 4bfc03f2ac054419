"""A solve to a tolerance by regression: a rough fit, and one Newton step from it on fresh paths.

`fit` has a function for each of some `times`. `paths` takes the step, under the `conditions`, which give
bounds as in Rogers, "Monte Carlo valuation of American options". `systems` takes it for several unknowns.
`tails` finds rare events, and a `mixture` aims paths at them. `curvature` estimates what the step leaves, and
`tally` adds it all up. `sampler` holds these together, with the `sizes` of fits and blocks.
"""
