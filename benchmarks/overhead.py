"""What the pipeline costs beyond its solves, and against release 0.2.0, on that release's default config."""

import contextlib
import hashlib
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.release import check_out
from bsdelab.studies.planning.expansion import load_plan
from bsdelab.studies.planning.plan import Plan
from bsdelab.studies.solving import solve_reference, solve_series


def overhead() -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        release, ours = Path(name, "release"), Path(name, "ours")
        has_release = check_out(release)
        subprocess.run(["bsdelab", "init", ours, "--paper"], check=True, stdout=subprocess.DEVNULL)
        if has_release:
            shutil.copy(release / "config.yaml", ours)
        plan = load_plan(ours / "config.yaml")
        wall, cpu = _workflow_seconds(ours)
        digest = hashlib.sha256((ours / "results" / "supplement.zip").read_bytes())
        print(f"The supplement has the SHA-256 {digest.hexdigest()}.")
        alone = _solving_seconds(plan, Path(name, "alone"))
        figures = {
            "runs in the workflow": len(plan.run_files),
            "its wall time, s": wall,
            "its CPU time, s": cpu,
            "the same solves in one process, CPU s": alone,
            "workflow over solves": cpu / alone,
            "the largest process, MB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000,
        }
        if has_release:
            old_wall, old_cpu = _workflow_seconds(release, PYTHONPATH=str(release / "src"))
            figures |= {"the release's wall time, s": old_wall, "the release's CPU time, s": old_cpu}
            figures["ours over the release's, in CPU time"] = cpu / old_cpu
    return pd.DataFrame(figures.items(), columns=["figure", "value"])


def _workflow_seconds(folder: Path, **environment: str) -> tuple[float, float]:
    """Wall time, and the user and system time of all its processes. The workflow waits for each of them."""
    started, before = time.perf_counter(), _children_seconds()
    command = [sys.executable, "-m", "snakemake", "--cores", "8"]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started, _children_seconds() - before


def _solving_seconds(plan: Plan, folder: Path) -> float:
    started = time.process_time()
    with contextlib.redirect_stdout(None):
        for file, task in plan.references.items():
            solve_reference(task, folder / file)
        for study in plan.studies.values():
            for series in study.series:
                reference = folder / series.reference_file if series.reference_file else None
                solve_series(series.task, [n for n in series.record.ns if n], folder, reference)
    return time.process_time() - started


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
