"""The solution away from x0, from a run's Dataset alone.

`evaluate` is the public function. `source` has the run's problem, and `unknowns` reads all its unknowns.
`reading` hands the arrays of one to the reader of the run's method of expectations, and `periods` joins
several such solutions across dates. `time_derivative` gives u_t. `answers` has what `evaluate` shares with
`paths`: the shapes of their results, and the warnings about values that are missing.
"""
