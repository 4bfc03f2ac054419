"""Configs as text, and studies whose errors are known because a test chose them."""

from collections.abc import Callable
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd

from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.planning.expansion import load_plan
from bsdelab.studies.planning.plan import Plan, SeriesRecord, StudyPlan

HOSTILE = r"""=1+$(touch pwned) `x` {y} $\bad{$ 50% & #_ |<b>"a", 'b'</script>* é λ"""
LINEAR = "T: 1\nx0: 0\nparameters: {r: 0.5, kappa: 1}\ndriver: -r*y\nterminal: cos(kappa*x)\n"


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def plan_of(folder: Path, text: str) -> Plan:
    (folder / "config.yaml").write_text(dedent(text), encoding="utf-8")
    return load_plan(folder / "config.yaml")


def study_of(folder: Path, keys: str) -> StudyPlan:
    """The study `s`, from the keys of a YAML flow mapping."""
    return plan_of(folder, f"studies:\n  s: {{{keys}}}\n").studies["s"]


def results_of(study: StudyPlan, run: Callable[[SeriesRecord, int], dict]) -> StudyResults:
    """`run` gives the columns that matter to the test."""
    rows = [
        {"series": index, "n": n, "h_max": n and 1 / n, "status": "ok", "driver_evaluations": n, "Y0": 0.5}
        | run(series, n)
        for index, series in enumerate(study.record.series)
        for n in series.ns
    ]
    runs = pd.DataFrame(rows)
    return StudyResults(study.record, runs.assign(diverged=runs["status"] == "diverged"))


def power_law(series: SeriesRecord, n: int) -> dict:
    """Every error is h^(r + 1), exactly."""
    order = series.keys["r"] + 1
    errors = dict.fromkeys(("Y0_error", "Z0_error", "sqrt_E_Y", "sqrt_E_Z"), np.float64(n) ** -order)
    return errors | {"expected_rate": order, "expected_rate_E_Z": order}
