"""Expectations of a process in d = 1 that stops when it leaves an interval, on spectral elements.

`region` finds where the process goes within the interval, and `edges` divides that into elements. `basis`
holds the nodes and the derivatives, and `radau` integrates the generator over a step. `space`, `history` and
`method` put these behind the interface.
"""
