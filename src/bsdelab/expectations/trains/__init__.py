"""Expectations by tensor trains, for many dimensions, where X is a function of t and W.

A function is a train of `cores` in the `hermite` polynomials of W over its standard deviation, in which a
conditional expectation is exact. `frame` turns W so that the train is short or of low rank. `nodes` are where
a function is sampled, and `space` is all this as the backward loop sees it; `lines` averages a terminal kink.
`pilot` chooses the degrees and the nodes, and `method` refines them. `validation` bounds the errors that
runs could share. `stored` reads a train back from a run.
"""
