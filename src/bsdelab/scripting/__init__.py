"""A study in a script or a notebook: the workflow's stages in one process, with no files.

api.py plans, solves and collects, and findings.py holds what it returns.
"""
