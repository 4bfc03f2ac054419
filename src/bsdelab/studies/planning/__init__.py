"""From a config file to a plan, with no numpy: every job's Snakefile parse comes through here.

Read config.py (what may be written), plan.py (what comes out) and expansion.py (the way between), which
calls on combinations.py, lookup.py, naming.py and claim_scope.py. quantities.py lists what can be measured.
presentation/ adds the figure and others' results, and faults.py gathers what is wrong with a config.
"""
