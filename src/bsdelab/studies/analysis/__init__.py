"""From run files to tables.

collect.py writes runs.nc, once identity.py has found each run to be the planned one. results.py reads it
back, rates.py fits it, and tables.py writes the CSV and LaTeX files, with error_table.py, columns.py and
latex.py. outside.py puts others' results beside the runs.
"""
