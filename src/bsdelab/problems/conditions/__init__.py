"""What a problem may state beyond a plain BSDE: obstacles, a domain, events and coupling.

`keys` validates them without numpy. `fields` holds the first three as the solver computes with them.
"""
