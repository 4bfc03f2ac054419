"""Reading what users write: text files, YAML, formulas, typed values and tables. Imports no numpy."""
