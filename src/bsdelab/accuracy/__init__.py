"""Accuracy is observed: a result is `ok` once runs that could have differed are seen to agree.

`trial` is one run with adaptive steps. `comparison` turns the gaps between trials into errors, and
`refinement` moves on until those are small. `search` does that for a tolerance with one method, and
`tolerance` shares the work among several. `automatic` does it for the space of a named scheme, and
`stability` warns where such a scheme amplifies errors. `decoupling` sizes the reference process of a coupled
equation.
"""
