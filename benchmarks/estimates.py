"""How the error estimate of `tol` compares with the true error."""

from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import bsdelab
from benchmarks.known_values import all_generated
from bsdelab.accuracy import ladder
from bsdelab.problems.lookup import catalogue_names

TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)
SEEDS = 5
_ROUND_OFF = 1e-14


def estimates() -> pd.DataFrame:
    """With a tenth of the usual work, which is quicker and also tests the runs that stop short."""
    with patch.object(ladder, "WORK_LIMIT", ladder.WORK_LIMIT / 10):
        return pd.DataFrame([row for tol in TOLERANCES for row in _rows(tol)])


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """A reference's own uncertainty is taken off the error, and puts a floor under it."""
    floor = np.maximum(table["uncertainty"], _ROUND_OFF * table["size"])
    table = table.assign(
        exceeds=(table["error"] - table["uncertainty"]) / table["estimate"],
        margin=table["estimate"] / np.maximum(table["error"], floor),
        missed=table["problem"].where(table["status"] != "ok"),
    )
    return table.groupby("tolerance", sort=False, as_index=False).agg(
        **{
            "problems": ("problem", "nunique"),
            "out of reach": ("missed", "nunique"),
            "greatest error/estimate": ("exceeds", "max"),
            "median estimate/error": ("margin", "median"),
            "share within 100": ("margin", lambda margins: (margins <= 100).mean()),
        }
    )


def _rows(tol: float) -> Iterator[dict[str, Any]]:
    def row(name: str, run: Any, measure: str, error: float, uncertainty: float) -> dict[str, Any]:
        return {
            **{"problem": name, "tolerance": tol, "measure": measure, "status": run.status, "error": error},
            **{"estimate": float(run[f"{measure}_error_estimate"]), "uncertainty": uncertainty},
            "size": float(abs(run.y).max()),
        }

    for name in catalogue_names():
        print(f"{name}: {tol:g}", flush=True)
        run = bsdelab.solve(name, tol=tol)
        for measure in ("Y0", "Z0"):
            if f"{measure}_error" in run:
                yield row(
                    name, run, measure, float(run[f"{measure}_error"]), float(run.reference_uncertainty)
                )
    for known in all_generated(SEEDS):
        print(f"{known.name}: {tol:g}", flush=True)
        run = bsdelab.solve(known.problem, tol=tol)
        yield row(known.name, run, "Y0", abs(float(run.Y0) - known.Y0), 0.0)
        yield row(known.name, run, "Z0", float(np.linalg.norm(run.Z0.values - known.Z0)), 0.0)
