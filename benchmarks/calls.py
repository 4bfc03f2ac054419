"""The call that a user makes, `solve(problem, tol=...)`, beside the same call in release 0.2.0."""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.accuracy.cases import Case, from_file
from benchmarks.release import check_out
from bsdelab.locations import PROJECT
from bsdelab.problems.problem import equation_of
from bsdelab.runs.known import value_at_origin

# Each side is timed so often, in turns, unless it has taken so many seconds.
_TURNS, _ENOUGH_SECONDS = 3, 10.0

# Of the catalogue's kinds, but not in it.
OTHERS: dict[str, dict[str, Any]] = {
    "a reverting process, quadratic driver": {
        **{"T": 2, "x0": 0.3, "drift": "1.5*(0.2 - x)", "diffusion": 0.6},
        **{"driver": "-0.05*y - z^2/2", "terminal": "sin(x)"},
    },
    "a Vasicek bond": {
        **{"T": 5, "x0": 0.02, "drift": "0.8*(0.05 - x)", "diffusion": 0.02},
        **{"driver": "-x*y", "terminal": 1},
    },
    "a CIR bond without Feller's condition": {
        **{"T": 3, "x0": 0.05, "drift": "0.3*(0.03 - x)", "diffusion": "0.25*sqrt(x)"},
        **{"driver": "-x*y", "terminal": 1},
    },
    "a Heston put": {
        **{"T": 0.5, "x0": [100, 0.04], "drift": ["0.02*x1", "3*(0.05 - x2)"]},
        "diffusion": [["sqrt(x2)*x1", 0], ["-0.28*sqrt(x2)", "0.4*sqrt(0.51*x2)"]],
        **{"driver": "-0.02*y", "terminal": "max(95 - x1, 0)"},
    },
}
CALLS = (
    *((name, 1e-8) for name in ("logistic", "logistic-3d", "logistic-ou", "cir-bond", "zhao-fu-zhou")),
    *(("two-rate-straddle", 1e-5), ("rotating-2d", 1e-6), ("heston-call", 1e-3)),
    *((name, 1e-3 if "Heston" in name else 1e-8) for name in OTHERS),
)
COLD = (("logistic", 1e-8), ("logistic-ou", 1e-8), ("zhao-fu-zhou", 1e-8))


class Timed(NamedTuple):
    seconds: float
    status: str
    Y0: float
    # The peak of the whole process.
    megabytes: float


def calls() -> pd.DataFrame:
    """A cold call is the whole process, with its imports. The others follow solves of other equations."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        sources = [PROJECT / "src", *[Path(name, "src")] * check_out(Path(name))]
        for is_warm, listed in ((True, CALLS), (False, COLD)):
            for problem, tol in listed:
                ours, *old = least_of(problem, tol, sources, is_warm)
                row = {"problem": problem, "tol": f"{tol:.0e}", "process": "warm" if is_warm else "cold"}
                row |= {"status": ours.status, "seconds": ours.seconds}
                for release in old:
                    row |= {"release": release.seconds, "times faster": release.seconds / ours.seconds}
                    row |= {"its status": release.status, "gap in Y0": abs(ours.Y0 - release.Y0)}
                rows.append(row)
    return pd.DataFrame(rows)


def _listed() -> list[Case]:
    return [*from_file(), *from_file("jumps.json")]


def known_value(name: str) -> float:
    """Y0 of an equation of the accuracy benchmark's files, or of the catalogue."""
    if listed := [case.Y0 for case in _listed() if case.name == name]:
        return listed[0]
    return value_at_origin(equation_of(name)).Y0


def least_of(
    problem: str | dict[str, Any], tol: float, sources: list[Path], is_warm: bool = True
) -> list[Timed]:
    if isinstance(problem, str):
        problem = OTHERS.get(problem) or next(
            (case.problem for case in _listed() if case.name == problem), problem
        )
    command = [
        sys.executable,
        "-P",
        Path(__file__).with_name("one_call.py"),
        json.dumps([problem, tol, is_warm]),
    ]
    least, spent = [Timed(math.inf, "", math.nan, math.nan)] * len(sources), [0.0] * len(sources)
    for _ in range(_TURNS):
        for k, source in enumerate(sources):
            if spent[k] < _ENOUGH_SECONDS:
                environment = os.environ | {"PYTHONPATH": str(source)}
                found = Timed(*json.loads(subprocess.check_output(command, env=environment)))
                least[k], spent[k] = min(least[k], found), spent[k] + found.seconds
    return least
