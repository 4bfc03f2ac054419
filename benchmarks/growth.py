"""How time and memory grow with n, r, K and d."""

import math
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bsdelab
from benchmarks.search import least_times

CASES = [
    *(("logistic", r, math.inf, 500) for r in (1, 3, 6)),
    *(("logistic", 3, K, 500) for K in (3, 7, 31)),
    ("logistic-2d", 3, math.inf, 100),
    ("logistic-3d", 3, math.inf, 20),
    ("logistic-ou", 3, math.inf, 100),
]


def growth() -> pd.DataFrame:
    calls = [
        partial(bsdelab.solve, bsdelab.Problem.load(name), "AMB", r=r, K=K, n=factor * n, diagnostics=False)
        for name, r, K, n in CASES
        for factor in (1, 10)
    ]
    points = [int(call().grid_points) for call in calls]
    # Ten short solves in a row, so that they meet as much of the machine's noise as one long one.
    repeats = [10, 1] * len(CASES)
    batches = [partial(_repeat, call, count) for call, count in zip(calls, repeats, strict=True)]
    seconds = np.divide(least_times(batches, seconds=2), repeats)
    peaks = [_peak_kilobytes(call) for call in calls]
    table = pd.DataFrame(CASES, columns=["problem", "r", "K", "n"]).assign(
        points=points[::2], seconds=seconds[::2]
    )
    table["time at 10n"] = seconds[1::2] / table["seconds"]
    table["kB"] = peaks[::2]
    table["memory at 10n"] = peaks[1::2] / table["kB"]
    return table


def _repeat(call: Callable[[], object], count: int) -> None:
    for _ in range(count):
        call()


def _peak_kilobytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1000
