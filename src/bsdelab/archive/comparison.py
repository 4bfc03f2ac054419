"""When a stored result and one made again are the same. Each check raises with the difference."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr

from bsdelab.errors import InputError, excerpt
from bsdelab.runs.files import RunSummary
from bsdelab.runs.variables import SLOPES, VARIABLES
from bsdelab.schemes.scheme import Scheme

# What a run says of itself, and runs.nc repeats.
_REPEATED = ("status", "r", "K", "n", "start", "psi", "phi", "grading")
NAMES = ("experiment", "problem")
SETTINGS = (*NAMES, "scheme", *_REPEATED[1:])
# Compared by their roots, which are on the scale of the solution.
_SQUARED = ("E_Y", "E_Z", "Y_error", "Z_error", "T_Y", "T_Z", "eta_Y", "eta_Z")
# Round-off can add or save an iteration of the implicit equation.
_ITERATION_SLACK = 0.05
# The stability constant is the response to noise of a millionth, so it keeps fewer digits.
_STABILITY_SLACK = 1e4
# A sensitivity is a difference over a step of down to a millionth, and so keeps fewer too.
_SLOPE_SLACK = 1e6


def check_same_run(stored: xr.Dataset, fresh: xr.Dataset, tolerance: float) -> float:
    """Returns the largest difference, on the scale to which the tolerance applies."""
    check_same_attributes(stored, fresh, ("status", *SETTINGS))
    if missing := [name for name in ("Y0", "Z0", "unknown", *SLOPES) if name in fresh and name not in stored]:
        raise InputError(f"it has no {missing[0]}")
    size, growth, largest = size_of_solution(fresh), growth_of_round_off(fresh), 0.0
    for name in map(str, stored.variables):
        if name not in fresh.variables:
            raise InputError(f"it has {excerpt(name)}, which solving again does not give")
        if fresh[name].dtype.kind in "OU":
            check_same_labels(stored, fresh, name)
            continue
        old, new = (np.asarray(run[name], dtype=float) for run in (stored, fresh))
        if old.shape != new.shape:
            raise differs(f"the shape of {name}", old.shape, new.shape)
        if name == "driver_evaluations":
            # The step at which an unstable run overflows is set by round-off.
            if fresh.attrs["status"] != "diverged" and not np.isclose(old, new, rtol=_ITERATION_SLACK):
                raise differs(name, old, new)
            continue
        gaps = _gaps(on_the_solutions_scale(stored, name), on_the_solutions_scale(fresh, name), size)
        gaps = gaps / growth / (_STABILITY_SLACK if name == "stability_constant" else 1)
        gaps = gaps / (_SLOPE_SLACK if name in SLOPES else 1)
        if gaps.max(initial=0) > tolerance:
            raise differs(name, old.flat[gaps.argmax()], new.flat[gaps.argmax()])
        largest = max(largest, gaps.max(initial=0))
    return largest


def check_same_attributes(stored: xr.Dataset, fresh: xr.Dataset, keys: Iterable[str]) -> None:
    for key in keys:
        if not _equal(stored.attrs.get(key), fresh.attrs.get(key)):
            raise differs(key, stored.attrs.get(key), fresh.attrs.get(key))


def check_same_labels(stored: xr.Dataset, fresh: xr.Dataset, name: str) -> None:
    old, new = (run[name].values.tolist() if name in run.coords else None for run in (stored, fresh))
    if old != new:
        raise differs(name, old, new)


def size_of_solution(run: xr.Dataset) -> float:
    """Y0 and Z0 can both vanish, and y can be vast at the edge of the grid: hence its median."""
    sizes = [np.abs(run[name].to_numpy()).max() for name in ("Y0", "Z0") if name in run]
    sizes += [np.median(np.abs(run["y"].to_numpy()))] if "y" in run else []
    return max((float(size) for size in sizes if 0 < size < np.inf), default=1.0)


def growth_of_round_off(run: xr.Dataset) -> float:
    """ρ^n, where ρ is the scheme's largest root. It is 1 under the root condition."""
    scheme = Scheme(**json.loads(run.attrs["settings"])["scheme"])
    recurrences = () if scheme.has_stages else (scheme.a, scheme.gamma)
    roots = (np.roots([1, *(-float(weight) for weight in weights)]) for weights in recurrences)
    root = max((np.abs(each).max(initial=1) for each in roots), default=1.0)
    with np.errstate(over="ignore"):
        return float(min(root ** run.attrs["n"], 1 / np.finfo(float).eps))


def on_the_solutions_scale(run: xr.Dataset, name: str) -> np.ndarray:
    values = np.asarray(run[name], dtype=float)
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values))) if name in _SQUARED else values


def _gaps(old: np.ndarray, new: np.ndarray, size: float) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.abs(old - new) / np.abs(new[np.isfinite(new)]).max(initial=size)
    same = (old == new) | (np.isnan(old) & np.isnan(new))
    return np.where(same, 0.0, np.where(np.isnan(gaps), np.inf, gaps))


def check_collected(row: Mapping[str, object], whole: RunSummary, unknown: str | None = None) -> None:
    """Collecting copies values, so they must be equal to the last bit."""
    run = whole.of(unknown)
    values = {"warnings": "", "unknown": unknown or ""} | run.attributes | run.values
    values |= {f"Z0_{k}": value for k, value in enumerate(np.atleast_1d(run.values.get("Z0", [])), 1)}
    for key, collected in row.items():
        is_copied = key in (*_REPEATED, "warnings") or key in VARIABLES or re.fullmatch(r"Z0_\d+|dY0_.+", key)
        if is_copied and not _equal(collected, values.get(key, np.nan)):
            raise InputError(f"{key} is {collected}, but {row['file']} has {values.get(key)}")


def check_same_text(stored: str, remade: str) -> None:
    for number, (old, new) in enumerate(zip_longest(stored.splitlines(), remade.splitlines()), start=1):
        if old != new:
            raise InputError(
                f"line {number} does not follow from runs.nc, which gives {excerpt(new or '', 200)}"
            )


def check_same_cells(stored: str, remade: str, columns: Iterable[str]) -> None:
    """For the CSV files of another version, which may order and word the other columns differently."""
    old_rows, new_rows = (list(csv.DictReader(io.StringIO(text))) for text in (stored, remade))
    if len(old_rows) != len(new_rows):
        raise InputError(f"it has {len(old_rows)} rows, and runs.nc gives {len(new_rows)}")
    for number, (old, new) in enumerate(zip(old_rows, new_rows, strict=True), start=2):
        for name in columns:
            if name in old and name in new and old[name] != new[name]:
                raise InputError(
                    f"line {number}: {name} is {excerpt(old[name])}, but runs.nc gives {new[name]!r}"
                )


def _equal(first: Any, second: Any) -> bool:
    return bool(np.array_equal(first, second) or (first != first and second != second))


def differs(name: str, stored: object, fresh: object) -> InputError:
    return InputError(f"{name} is {stored}, but solving again gives {fresh}")
