"""Reading what users write: text files, YAML, formulas and typed values. Imports no numpy."""
