"""Tensor trains in 100 dimensions: the whole call, Monte Carlo beside it, and the cost against d."""

import math
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import bsdelab
from benchmarks.calls import known_value, least_of
from benchmarks.search import least_times
from bsdelab.locations import PROJECT

CALLS = (
    ("allen-cahn-100d", 1e-6),
    *(("hjb-100d", tol) for tol in (1e-3, 1e-4, 1e-5)),
    ("fisher-100d", 1e-4),
    ("chain-100d", 1e-3),
)
DIMENSIONS = (25, 35, 50, 70, 100)
# Monte Carlo meets a tolerance when so many standard errors do. It is timed on so many batches of samples.
_STANDARD_ERRORS, _BATCHES, _BATCH = 2, 100, 10_000


def dimensions() -> pd.DataFrame:
    return pd.DataFrame([*_whole_calls(), *_at_fixed_resolution()])


def _whole_calls() -> Iterator[dict[str, object]]:
    seconds_a_sample, spread = _cole_hopf()
    for name, tol in CALLS:
        (ours,) = least_of(name, tol, [PROJECT / "src"])
        row = {"problem": name, "d": 100, "tol": f"{tol:.0e}", "status": ours.status, "seconds": ours.seconds}
        row |= {"error": abs(ours.Y0 - known_value(name)), "MB": ours.megabytes}
        if name == "hjb-100d":
            row["Monte Carlo, s"] = seconds_a_sample * (_STANDARD_ERRORS * spread / tol) ** 2
        yield row


def _cole_hopf() -> tuple[float, float]:
    """For hjb-100d, Y0 = -ln E exp(-g). The seconds of one sample, and its standard deviation in Y0."""
    generator, started, weights = np.random.default_rng(0), time.process_time(), []
    for _ in range(_BATCHES):
        w = generator.standard_normal((_BATCH, 100))
        weights.append(2 / (1 + 2 * np.einsum("ij,ij->i", w, w)))
    return (time.process_time() - started) / (_BATCHES * _BATCH), float(np.std(weights) / np.mean(weights))


def _at_fixed_resolution() -> Iterator[dict[str, object]]:
    """One run of AMB with r = 2 and 8 steps, with 5 points on each axis and ranks for 1e-4."""
    solve = partial(bsdelab.solve, "hjb-100d", "AMB", r=2, n=8, grid={"points": 5, "accuracy": 1e-4})
    calls = [partial(solve, dimension=d, diagnostics=False) for d in DIMENSIONS]
    statuses, seconds = [call().attrs["status"] for call in calls], least_times(calls, seconds=2)
    exponent = np.polyfit(np.log(DIMENSIONS), np.log(seconds), 1)[0]
    for d, status, each in zip(DIMENSIONS, statuses, seconds, strict=True):
        row = {"problem": "hjb, fixed resolution", "d": d, "status": status, "seconds": each}
        yield row | {"exponent": exponent if d == DIMENSIONS[-1] else math.nan}
