"""Derivatives of Y0 in a problem's numbers, by solving it again with each of them moved a little.

`variations` says what may be moved, and `quotients` makes a derivative of a few values. `shared` repeats a
solve's own spaces and steps, and `sampled` its paths, so that most of the error cancels. Where neither can
be trusted, `apart` makes whole solves and counts on no cancellation. `solving` chooses among them, after
`shortening` has fitted the steps to the data.
"""
