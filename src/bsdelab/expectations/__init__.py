"""How conditional expectations are computed.

The rest of the package sees these parts. `interface` is what the loop asks of a space, with `implicit` for
one that has the generator inside its steps. `method` is what the control of accuracy asks of a resolution,
with `sampling` for a method on paths. `table` lists the methods and says which are tried on an equation,
`refusals` says why one cannot take it, and stored/ says what a method's reader makes of a stored run.

The methods are `walk`, for X a function of t and W, and diffusion/, both on grid/; elements/, for a process
that stops, and differences/, for rough data, both on fixed_nodes/; trains/ and regression/, for many
dimensions; and directions/, a grid along the few that matter among many. They share the `charts` of where X
goes, the `laws` of increments, the operator of jumps/, and in unseen/ the bounds on what runs could miss.
"""
