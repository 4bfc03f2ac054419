"""When a run made by another version agrees with a new solve.

That version may have chosen other grids and, with `tol`, another scheme. So a value is held to the errors
that the two runs state, and, to round-off, to the other values that its own run stores.
"""

import json
import math

import numpy as np
import xarray as xr
from scipy.interpolate import make_interp_spline

from bsdelab.archive import comparison
from bsdelab.archive.comparison import differs
from bsdelab.errors import InputError
from bsdelab.runs.variables import SLOPES

_MEASURES = ("Y0", "Z0", "E_Y", "E_Z", "T_Y", "T_Z")
# Each curve along t, and the measure that sums it up.
_ALONG_T = {"Y_error": "E_Y", "Z_error": "E_Z", "eta_Y": "T_Y", "eta_Z": "T_Z"}
# These follow from the request alone, unless it has a tolerance.
_OF_THE_TIME_GRID = ("steps", "h_max", "t")
# A run without diagnostics states no error, only the relative accuracy that its grid aimed at.
_MISSED_AIM = 1e3
# Errors are stated at x0 or in the mean, and are larger at the far end of a curve.
_ALONG_A_CURVE = 1e3
# Mean squares leave out the nodes of negligible weight, and the grid decides which those are.
_TAIL_SHARE = 1e-3
# The stability constant states no error. Its noise is scaled by the largest value on the grid.
_STABILITY_SHARE = 1e-2
# A curve is interpolated by splines of two degrees, whose difference estimates the error of doing so.
_SPLINE_DEGREES = (3, 5)


class Unconfirmed(Exception):
    """The run is consistent in itself, but has no value that a new solve could contradict."""


def check_within_errors(stored: xr.Dataset, fresh: xr.Dataset, tolerance: float) -> float:
    """Returns the largest difference in a measure, relative to the size of the solution."""
    comparison.check_same_labels(stored, fresh, "unknown")
    # Round-off passes from one unknown to the others, so they share a size.
    size = comparison.size_of_solution(fresh)
    if "unknown" not in fresh.dims:
        return _check_unknown(stored, fresh, tolerance, size)
    gaps, doubts = [0.0], []
    for name in fresh["unknown"].values.tolist():
        try:
            gaps.append(_check_unknown(stored.sel(unknown=name), fresh.sel(unknown=name), tolerance, size))
        except Unconfirmed as reason:
            doubts.append(reason)
        except InputError as error:
            raise InputError(f"for {name}, {error}") from None
    if doubts:
        raise doubts[0]
    return max(gaps)


def _check_unknown(stored: xr.Dataset, fresh: xr.Dataset, tolerance: float, size: float) -> float:
    record = json.loads(stored.attrs["settings"])
    is_to_tolerance = "tol" in record["request"] and "n" not in record["request"]
    comparison.check_same_attributes(
        stored, fresh, comparison.NAMES if is_to_tolerance else comparison.SETTINGS
    )
    if not _both_have_values(stored, fresh):
        return 0.0
    round_off = tolerance * size
    amplified = round_off * comparison.growth_of_round_off(fresh)
    aimed_at = _MISSED_AIM * size * record.get("mesh", {}).get("accuracy", 0)
    allowed = {}
    for name in _MEASURES[:2] if is_to_tolerance else _MEASURES:
        if name in stored and name in fresh:
            theirs = _stated_error(fresh, name, aimed_at)
            allowed[name] = amplified + theirs + _stated_error(stored, name, theirs + aimed_at)
    gaps = [_check_measure(name, stored, fresh, allowed[name]) for name in allowed]
    _check_errors_at_origin(stored, fresh, round_off + _rounding(stored))
    _check_curves_at_origin(stored, record["problem"]["x0"], round_off + _rounding(stored))
    _check_sums(stored)
    _check_slopes(stored, fresh)
    if not is_to_tolerance:
        _check_time_steps(stored, fresh, allowed)
    for curve, name in {"y": "Y0", "z": "Z0"}.items():
        if curve in stored and "x" in stored.dims and "x" in fresh.dims:
            _check_curve_in_x(stored[curve], fresh[curve], _ALONG_A_CURVE * allowed[name])
    if not math.isfinite(sum(allowed.values())):
        raise Unconfirmed("one of the two runs has no bound on its error")
    return max(gaps, default=0.0) / size


def _both_have_values(stored: xr.Dataset, fresh: xr.Dataset) -> bool:
    """Whether a run overflows can depend on its grid, so a stored divergence is never contradicted."""
    names = [name for name in (*_MEASURES, "stability_constant") if name in stored]
    if missing := [name for name in ("Y0", "Z0", "T_Y", "T_Z") if name in fresh and name not in stored]:
        raise InputError(f"it has no {missing[0]}")
    status, new_status = stored.attrs["status"], fresh.attrs["status"]
    if not any(np.isfinite(stored[name]).any() for name in names) and status != "ok":
        if new_status != status:
            raise Unconfirmed(f"it is {status} and has no values, and solving again gives {new_status}")
        return False
    if status == "diverged" or new_status == "diverged":
        raise differs("status", f"{status}, with values", new_status)
    return True


def _stated_error(run: xr.Dataset, name: str, otherwise: float) -> float:
    for stated in (f"{name}_error_estimate", f"{name}_space_error"):
        if stated in run:
            return math.inf if np.isnan(run[stated]) else float(run[stated])
    return otherwise


def _rounding(run: xr.Dataset) -> float:
    """Of a difference between two of the run's own values."""
    return 100 * np.finfo(float).eps.item() * comparison.size_of_solution(run)


def _check_measure(name: str, stored: xr.Dataset, fresh: xr.Dataset, allowed: float) -> float:
    old, new = (comparison.on_the_solutions_scale(run, name) for run in (stored, fresh))
    gap = float(np.linalg.norm(old - new))
    if not gap <= allowed + (0 if name in ("Y0", "Z0") else _TAIL_SHARE * new):
        raise InputError(
            f"{differs(name, stored[name].values, fresh[name].values)}, beyond their stated errors"
        )
    return gap


def _check_errors_at_origin(stored: xr.Dataset, fresh: xr.Dataset, slack: float) -> None:
    """Both are measured from one true value, which in one dimension lies on either side of the new run."""
    for name in ("Y0", "Z0"):
        if f"{name}_error" in stored and f"{name}_error" in fresh:
            old, new = (float(run[f"{name}_error"]) for run in (stored, fresh))
            apart = float(np.linalg.norm(stored[name].values - fresh[name].values))
            least, most = abs(new - apart), new + apart
            is_between = stored[name].size > 1 and least <= old <= most
            if not (is_between or min(abs(old - least), abs(old - most)) <= slack):
                raise InputError(f"{name} is {stored[name].values}, which does not give its error of {old}")


def _check_curves_at_origin(run: xr.Dataset, x0: list[float], slack: float) -> None:
    if "y" not in run:
        return
    initial = run[["x", "y", "z"]].isel(t=0, missing_dims="ignore")
    is_origin = np.equal(initial["x"].values.reshape(len(x0), -1).T, x0).all(axis=1)
    for curve, name in {"y": "Y0", "z": "Z0"}.items() if is_origin.sum() == 1 else ():
        there = initial[curve].values[..., is_origin.argmax()]
        if not np.abs(there - run[name].values).max() <= slack:
            raise InputError(f"{name} is {run[name].values}, but {curve} is {there} at x0")


def _check_slopes(stored: xr.Dataset, fresh: xr.Dataset) -> None:
    comparison.check_same_labels(stored, fresh, "parameter")
    if "dY0" in fresh:
        if not {*SLOPES} <= {*stored.data_vars}:
            raise InputError("it has no dY0 with an estimate")
        old, new = (run["dY0"].values for run in (stored, fresh))
        allowed = sum(run["dY0_error_estimate"].values for run in (stored, fresh))
        if ((np.abs(old - new) > allowed) | (np.isnan(old) & np.isfinite(new))).any():
            raise InputError(f"{differs('dY0', old, new)}, beyond their stated errors")


def _check_sums(run: xr.Dataset) -> None:
    for curve, name in _ALONG_T.items():
        if curve in run:
            values, h = run[curve].values, np.diff(run["t"].values)
            total = values.max() if name == "E_Y" else h.dot(values[:-1])
            # The steps of a graded grid lose digits when they are taken from the times.
            if not math.isclose(total, run[name], rel_tol=1e-6):
                raise InputError(f"{name} is {run[name].values}, but {curve} gives {total}")


def _check_time_steps(stored: xr.Dataset, fresh: xr.Dataset, allowed: dict[str, float]) -> None:
    for name in _OF_THE_TIME_GRID:
        if name in stored and name in fresh:
            _check_close(name, stored[name].values, fresh[name].values, 1e-12 * float(fresh[name].max()))
    for curve, name in _ALONG_T.items():
        if curve in stored and name in allowed:
            old, new = (comparison.on_the_solutions_scale(run, curve) for run in (stored, fresh))
            _check_close(
                f"the root of {curve}", old, new, _ALONG_A_CURVE * allowed[name] + _TAIL_SHARE * new.max()
            )
    if "stability_constant" in fresh:
        old, new = (run["stability_constant"].values for run in (stored, fresh))
        _check_close("stability_constant", old, new, _STABILITY_SHARE * float(new))


def _check_curve_in_x(stored: xr.DataArray, fresh: xr.DataArray, allowed: float) -> None:
    """At t = 0, where the two grids overlap. Two degrees of spline show what interpolation costs."""
    old, new = (curve.isel(t=0, missing_dims="ignore") for curve in (stored, fresh))
    old = old.sel(x=slice(new["x"].min(), new["x"].max()))
    if old.size and new.size > 2 * max(_SPLINE_DEGREES) and np.isfinite(new).all():
        rough, fine = (make_interp_spline(new["x"], new, degree)(old["x"]) for degree in _SPLINE_DEGREES)
        magnified = allowed * max(1, float(abs(new).max() / (abs(new).median() or 1)))
        _check_close(str(stored.name), old.values, fine, magnified + 10 * np.abs(fine - rough).max())


def _check_close(name: str, old: np.ndarray, new: np.ndarray, allowed: float) -> None:
    if old.shape != new.shape:
        raise differs(f"the shape of {name}", old.shape, new.shape)
    gaps = np.nan_to_num(np.abs(old - new), nan=np.inf)
    if gaps.max() > allowed:
        raise differs(name, old.flat[gaps.argmax()], new.flat[gaps.argmax()])
