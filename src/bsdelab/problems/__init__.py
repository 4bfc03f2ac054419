"""What is solved: from the keys of a problem to functions of arrays.

`lookup` finds a file, in catalogue/ or elsewhere, and `spec` validates its keys. `symbolic` and `codegen`
turn formulas into `fields`, and `functions` does so for Python functions. `equation` holds those, and
`checks` tries them at sample points. many/ does the same for any d, and conditions/ adds obstacles, a domain,
events and coupling. `problem` is the public class.
"""
