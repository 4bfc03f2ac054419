"""What the rules of workflow/ call. Only summary.py, which is a job, loads numpy.

launch.py runs first and last: it finds the config (conventions.py), copies the inputs (frozen.py) and the
source (sources.py) into store.py, chooses how jobs start (deployment.py) and ends with summary.py. jobs.py
groups the series into solving jobs, resources.py sizes them, and report.py words the report's first page.
internals.py alone touches what Snakemake does not document.
"""
