"""The command line: parse, call, print.

main.py lists the commands, one module each. jobs.py has the hidden ones that the workflow's rules call.
worker.py and client.py spare those jobs the start of Python.
"""
