"""From claims to a verdict.

cases.py measures each case of a claim, ledger.py writes down the worst, and verdict.py has the last word.
"""
