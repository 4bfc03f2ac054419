"""The supplement: one zipped BagIt bag (bag.py) that holds a config's results.

packing.py writes it, from contents.py and readme.py. supplement.py opens it, and audit.py checks its
numbers by the rules of comparison.py.
"""
