"""Reading what users write. Imports no numpy.

`text` finds and decodes a file, `yaml_tree` parses it, and `documents` validates its keys. `tokens` and
`formulas` make a tree of a formula, `vectors` does so in any dimension, and `advice` says what to write
instead. `values` and `lists` read numbers. `spreadsheets` reads CSV files, and tables/ the key `tables`.
"""
