"""Rates of convergence, fitted only where the error is the time scheme's own."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bsdelab.studies.analysis.results import column
from bsdelab.studies.planning.quantities import MEASURES

# A rate is fitted to this many of the finest runs. Coarser ones are pre-asymptotic, and would pull it down.
FITTED_POINTS = 3
# An error under this share of the solution is not fitted. Round-off is near 1e-14, and bends a slope
# well before that.
ROUND_OFF = 6e-13
# A fitted error is this many times any error of another origin, which then moves the slope by under 0.08.
CLEARANCE = 10
# Slopes between the fitted points that differ by more than this are no power law yet.
SETTLED = 0.5


@dataclass(frozen=True)
class ErrorSequence:
    """One measure along a series, from the coarsest run to the finest."""

    n: np.ndarray
    h: np.ndarray
    size: np.ndarray
    floor: np.ndarray
    diverged: np.ndarray
    expected: float

    @property
    def is_resolved(self) -> np.ndarray:
        return np.asarray(~self.diverged & np.isfinite(self.size) & (self.size > self.floor))


@dataclass(frozen=True)
class Fit:
    rate: float
    used: tuple[int, ...]
    # Between neighbours along the whole ladder; NaN where either has no size.
    pairwise: tuple[float, ...]
    is_settled: bool
    note: str


def error_sequence(runs: pd.DataFrame, measure: str) -> ErrorSequence:
    expected = column(runs, "expected_rate_E_Z" if measure == "E_Z" else "expected_rate")[-1]
    return ErrorSequence(
        # Outside results at a tolerance may have none.
        n=runs["n"].fillna(0).to_numpy(dtype=np.int64),
        h=column(runs, "h_max"),
        size=column(runs, MEASURES[measure].column),
        floor=floor_of(runs, measure),
        diverged=runs["diverged"].to_numpy(),
        expected=math.nan if measure == "stability_constant" else float(expected),
    )


def floor_of(runs: pd.DataFrame, measure: str) -> np.ndarray:
    """The size under which round-off, the space grid, the reference or noise may account for the error."""
    if measure == "stability_constant":
        return np.zeros(len(runs))
    values = runs.filter(regex=r"^(Y0|Z0(_\d+)?)$").abs().max(axis="columns").to_numpy(dtype=float)
    floors = [ROUND_OFF * values, CLEARANCE * column(runs, f"{measure}_space_error")]
    floors.append(column(runs, f"{MEASURES[measure].column}_bar"))
    if measure in ("Y0", "Z0"):
        floors.append(CLEARANCE * column(runs, "reference_uncertainty"))
    return np.asarray(np.nan_to_num(floors, nan=0.0, posinf=np.inf).max(axis=0))


def fit(errors: ErrorSequence) -> Fit:
    """The signed slope of log size against log h, over the finest points above the floor."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_h, log_size = np.log(errors.h), np.log(np.where(errors.diverged, np.nan, errors.size))
        slopes = np.diff(log_size) / np.diff(log_h)
    # What came before a divergence says nothing of the limit.
    first = max(np.flatnonzero(errors.diverged), default=-1) + 1
    # Outside results may come with no n.
    used = (first + np.flatnonzero((errors.is_resolved & np.isfinite(log_h))[first:]))[-FITTED_POINTS:]
    if len(used) < 2:
        used, rate = used[:0], math.nan
    else:
        rate = float(np.polyfit(log_h[used], log_size[used], 1)[0])
    fitted_slopes = np.diff(log_size[used]) / np.diff(log_h[used])
    is_settled = bool(len(used) < 2 or np.ptp(fitted_slopes) <= SETTLED)
    return Fit(
        rate=rate,
        used=tuple(errors.n[used].tolist()),
        pairwise=tuple(np.where(np.isfinite(slopes), slopes, np.nan).tolist()),
        is_settled=is_settled,
        note="; ".join(_remarks(errors, used) + ([] if is_settled else ["slope not settled"])),
    )


def _remarks(errors: ErrorSequence, used: np.ndarray) -> list[str]:
    remarks, is_missing = [], np.isnan(errors.size) & ~errors.diverged
    left_out = {
        "diverged": errors.diverged,
        "at the floor": ~errors.diverged & ~errors.is_resolved & ~is_missing,
        "no value": is_missing,
    }
    for reason, mask in left_out.items():
        if mask.any():
            remarks.append(f"{reason}: n = {' '.join(map(str, errors.n[mask]))}")
    if len(errors.n) == 1:
        remarks.append("one run has no rate")
    elif len(used) < FITTED_POINTS:
        remarks.append("two points only" if len(used) else "too few points for a rate")
    if any(errors.size[finer] > errors.size[coarser] for coarser, finer in pairwise(used)):
        remarks.append("grows with n")
    return remarks
