"""What all runs could miss. It is found from the equation, and every method is held to it.

`outside` bounds the effect of data beyond a space, and `survey` finds the kinks and the finest features of
those within. `short_waves` is what a nonlinear driver makes of features that no space shows, and `fronts` the
height of a reaction front that is too thin to move. `between_nodes` does the survey's work on unequal cells.
`systems` extends `outside` to coupled unknowns. The breaks in t are in ../../stepping/periods.py.
"""
