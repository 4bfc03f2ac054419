"""Equations for any dimension, and in more dimensions than a grid can hold.

`keys` validates `correlation` without numpy. Up to `limits.GRID_DIMENSION` a formula is
written out coordinate by coordinate. Above it, `terms` evaluates a formula's reductions on whole arrays and
`calculus` differentiates them; `fields` makes fields of those, and `reading` the forward `process`.
`functions` is that process with Python functions, and `shapes` says what the formulas show beforehand.
"""
