"""How conditional expectations are computed.

The rest of the package sees three modules: `interface` is what the loop asks of a space, `method` what the
control of accuracy asks of a resolution, and `choice` picks a method. The methods are `walk`, for X a
function of t and W, and diffusion/, both on grid/; elements/, for a process that stops; and trains/, for many
dimensions. They share the `laws` of increments, quadrature on `panels`, and a bound on `short_waves`.
"""
