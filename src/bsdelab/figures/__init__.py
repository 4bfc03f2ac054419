"""The figure of a study, and that of one run's solution.

study.py picks convergence.py, sweep.py or tolerance.py. They lay out their axes with subplots.py and draw
with panel.py, slopes.py and ticks.py, in the look of style.py, which journal.py adapts to a study's
`style`. solution.py is `bsdelab.plot`, which draws one run in the same look.
"""
