"""The solution away from x0, from a run's Dataset alone.

`evaluate` is the public function. `reading` takes the arrays from the Dataset and hands them to the reader of
the run's method of expectations, and `periods` joins several such solutions across dates. `time_derivative`
gives u_t.
"""
