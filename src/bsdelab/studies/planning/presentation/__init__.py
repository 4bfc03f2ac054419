"""How a study is shown.

record.py adds others' results (outside.py) and a figure (figure.py) to its series.
Others' results are read by their columns (headings.py) and their rows (rows.py).
"""
