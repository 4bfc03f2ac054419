"""What is solved: from the keys of a problem to functions of arrays.

`lookup` finds a file, in catalogue/ or elsewhere, and `spec` validates it, with the `keys` of this folder and
of those below. formulas/ turns formulas into `fields`, and `functions` does so for Python functions.
`compiling` puts those together as an `equation`, whose process is in forward/, and `checks` tries it at
sample points. `breaks` finds where its data are not smooth in t. `problem` is the public class.

many/ evaluates sums and products over many coordinates. conditions/ adds obstacles, a domain, events and
coupling, systems/ several unknowns, and jumps/ jumps of X. forms/ rewrites an equation.
"""
