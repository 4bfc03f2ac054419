"""What a problem may state beyond a plain BSDE: obstacles, a domain, events and coupling.

`keys` validates them without numpy. `fields` holds the first three as the solver computes with them,
and `checks` tries them at sample points. `coupling` holds the last; `reference` picks a process that is free
of y and z for it, and `decoupled` moves the rest into the driver.
"""
