"""From a config to runs, rates and claims, in this order:

planning/ expands the config into series; workflow/ makes Snakemake's jobs of them; solving.py solves a
series, and timing.py times it; analysis/ collects and fits the runs; claims/ tests the claims. layout.py
names the files that are written, and markup.py keeps users' text as text in them.
"""
