"""One call of `solve`, from its arguments to its dataset.

`api` takes the arguments, `settings` validates them, and `request` resolves them into a case.
solving/ turns that into an `outcome`, which `record` makes a dataset of, with the `variables`, the `exercise`
boundary and what is `known` of the true values. `files` writes and opens it. stored/ reads the solution
back from a dataset, and simulation/ draws paths through it. sensitivities/ adds the derivatives of Y0 to an
outcome, and `progress` shows how far a solve has come.
"""
