"""Accuracy is observed: a result is `ok` once runs that could have differed are seen to agree.

`trial` is one run with adaptive steps. `comparison` makes trials that differ in one way each, `gaps` turns
their differences into errors, and `refinement` moves on until those are small. `search` does that for a
tolerance with one method, and `sampling` takes its place on paths. `tolerance` shares the work among several
methods. `automatic` refines the space of a named scheme, and `stability` warns where such a scheme amplifies
errors. `decoupling` sizes the reference process of a coupled equation.
"""
