"""From T back to 0.

`loop` is the one march over the periods, and the one sweep within each. It takes its steps from a `Steps`,
and leaves each to a `Stepper`; multistep/ has both for the paper's schemes, and runge_kutta/ a stepper for
schemes with stages. `driver` is f on a space's nodes, and `implicit` solves a step's equation for Y.
`periods` splits [0, T] where the data are not smooth in t, and `dates` carries Y across events. `unknowns`
joins what the spaces of a system's unknowns give. `storing` keeps the levels, and `progress` reports how far
a sweep has come.
"""
