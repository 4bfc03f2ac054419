"""The forward process X.

`process` is what any of them gives: its coefficients, its generator and its paths. `entrywise` holds each
coefficient as a field of its own, and ../many/ has the form for many dimensions. `walk` is the case in which
X is a function of t and W, and `timed_walk` its kin with coefficients in t, as far as their `structure`
shows. `keys` says which formula stands for which entry.
"""
