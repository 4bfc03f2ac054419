"""Expectations of a process in d = 1 that stops when it leaves an interval, on spectral elements.

`edges` places the elements, `basis` holds their nodes and derivatives, and `radau` integrates the generator
over a step. `space`, `history` and `method` put these behind the interface, and `stored` reads a run back.
"""
