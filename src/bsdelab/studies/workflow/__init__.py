"""What the rules of workflow/ call while Snakemake plans. No numpy here.

launch.py comes before any job; jobs.py groups the series into solving jobs, resources.py sizes them, and
sources.py says which code each stage depends on.
"""
