"""What the methods on a tensor grid share.

`tensor` is the grid in a chart, and `stencils` differentiates on it. `kinks` averages a rough function onto
the nodes, and `events` makes room for the jumps that X makes on dates.

`findings` is what is learnt of an equation, from which `method` guesses a first mesh. `resolution` refines
that, and bounds what it misses, as of narrow `obstacles`. `stored` reads a run back, and `in_space`
interpolates between its nodes.
"""
