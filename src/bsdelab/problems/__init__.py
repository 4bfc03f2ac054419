"""What is solved: from the keys of a problem to functions of arrays.

`lookup` finds a file, in catalogue/ or elsewhere, and `spec` validates its keys. `symbolic` and `codegen`
turn formulas into `fields`, and `functions` does so for Python functions. `compiling` puts those together as
an `equation`, whose process is in forward/, and `checks` tries it at sample points.
`breaks` finds where its data are not smooth in t. many/ evaluates sums and products over many coordinates,
conditions/ adds obstacles, a domain, events and coupling, systems/ several unknowns, jumps/ jumps of X, and
forms/ rewrites an equation. `problem` is the public class.
"""
