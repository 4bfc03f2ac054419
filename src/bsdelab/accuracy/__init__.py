"""Accuracy is observed: a result is `ok` once runs that could have differed are seen to agree.

`trial` is one run with adaptive steps. `comparison` turns the gaps between trials into errors, and
`refinement` moves on until those are small. `tolerance` does that for `tol` and for a call with no options,
and `automatic` for the space of a named scheme. `stability` warns where such a scheme amplifies errors.
`decoupling` sizes the reference process of a coupled equation.
"""
