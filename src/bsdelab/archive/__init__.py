"""The supplement: one zipped BagIt bag (bag.py) that holds a config's results.

packing.py writes it, with readme.py. supplement.py opens it; replanning.py checks it against
its own config, and audit.py against new solves (by comparison.py or across_versions.py), into findings.py.
"""
