"""The key `tables`: curves and surfaces that formulas call as functions.

`table` is one as data, `files` reads it from a CSV file and `arrays` from what numpy and pandas hold.
`functions` is what its name stands for in a formula, and `misuse` finds a surface that is read transposed.
"""
