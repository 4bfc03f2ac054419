"""What the pipeline costs beyond its solves."""

import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.search import least_times
from bsdelab.locations import PROJECT
from bsdelab.studies.planning.expansion import load_plan
from bsdelab.studies.solving import solve_reference, solve_series


def overhead() -> pd.DataFrame:
    plan = load_plan(PROJECT / "config.yaml")
    first = next(iter(plan.studies.values())).series[0]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        job = ["bsdelab", "job", "solve", first.task.as_json(), "job", str(first.record.ns[0])]
        imports, smallest_job = least_times(
            [partial(run, [sys.executable, "-c", "import xarray, netCDF4"]), partial(run, job)],
            seconds=10,
            clock=_children_seconds,
        )

        run(["bsdelab", "init", "paper", "--paper"])
        started, before = time.perf_counter(), _children_seconds()
        run(["snakemake", "--cores", "8"], cwd=folder / "paper")
        wall, cpu = time.perf_counter() - started, _children_seconds() - before

        started = time.process_time()
        for file, task in plan.references.items():
            solve_reference(task, folder / file)
        for study in plan.studies.values():
            for series in study.series:
                reference = folder / series.reference_file if series.reference_file else None
                solve_series(series.task, [n for n in series.record.ns if n], folder / "alone", reference)
        alone = time.process_time() - started
    figures = {
        "importing xarray and netCDF4, CPU s": imports,
        "the smallest solving job, CPU s": smallest_job,
        "their ratio": smallest_job / imports,
        "runs in the default workflow": len(plan.run_files),
        "its wall time, s": wall,
        "its CPU time, s": cpu,
        "the same solves in one process, CPU s": alone,
        "workflow over solves": cpu / alone,
        "the largest process, MB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000,
    }
    return pd.DataFrame(figures.items(), columns=["figure", "value"])


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
