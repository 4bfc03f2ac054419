"""The supplement: one zipped BagIt bag (bag.py) that holds a config's results.

packing.py writes it, from contents.py and readme.py. supplement.py opens it, and audit.py checks it: against
its own config (replanning.py), and against new solves (comparison.py, or across_versions.py).
"""
