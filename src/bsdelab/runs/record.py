"""A run as a self-describing CF dataset."""

import json
import math
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from bsdelab.accuracy.terrain import Terrain
from bsdelab.runs.files import with_cf_encoding
from bsdelab.runs.run import Outcome
from bsdelab.runs.settings import Settings
from bsdelab.runs.variables import VARIABLES
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.scheme import Scheme, as_text
from bsdelab.version import RUN_FORMAT, __version__

_COUNTS = ("steps", "grid_points", "driver_evaluations", "component")
_ALONG_T = ("Y_error", "Z_error", "eta_Y", "eta_Z")


def as_dataset(
    terrain: Terrain,
    scheme: Scheme,
    settings: Settings,
    outcome: Outcome,
    experiment: str,
    request: dict[str, Any],
) -> xr.Dataset:
    """`request` is what, with the problem, makes the same run again."""
    equation, time_grid, values = terrain.equation, outcome.time_grid, dict(outcome.values)
    rate, rate_E_Z = _expected_rates(terrain, scheme, settings)
    values |= {"expected_rate": rate, "expected_rate_E_Z": rate_E_Z, "h_max": time_grid.h_max}
    values |= {"steps": time_grid.n, "grid_points": outcome.mesh.size}
    if "Y0" in values:
        values |= _errors_at_origin(terrain, values["Y0"], values["Z0"])
    dimensions: dict[str, tuple[str, ...]] = dict.fromkeys(_ALONG_T, ("t",))
    if "Y0" in values:
        dimensions |= _shape_fields(values, equation.d, settings.keep == "all")
    if any("t" in dimensions.get(name, ()) for name in values):
        values["t"], dimensions["t"] = time_grid.times, ("t",)
    variables = {
        name: xr.Variable(
            dimensions.get(name, ()),
            np.asarray(values[name], dtype=np.int32 if name in _COUNTS else float),
            {"long_name": long_name, "units": "1"},
            fastpath=True,
        )
        for name, long_name in VARIABLES.items()
        if name in values
    }
    record = {
        "problem": equation.spec.as_data() | dict.fromkeys(equation.callables, "<Python function>"),
        "scheme": {"name": scheme.name, **as_text(scheme)},
        "request": request,
        "mesh": outcome.mesh._asdict(),
    }
    attributes = {
        "Conventions": "CF-1.11",
        "title": f"{equation.spec.name}: {scheme.name} with r = {scheme.r} and n = {time_grid.n}",
        "history": f"computed by bsdelab {__version__}",
        "source": _versions(),
        "format_version": RUN_FORMAT,
        "experiment": experiment,
        "status": outcome.status,
        "status_detail": outcome.detail,
        "problem": equation.spec.name,
        "scheme": scheme.name,
        "K": float(settings.K),
        **{name: getattr(settings, name) for name in ("r", "n", "start", "psi", "phi")},
        "grading": settings.grading if settings.times is None else math.nan,
        "settings": json.dumps(record),
    }
    return with_cf_encoding(_assembled(variables, attributes))


def _assembled(variables: dict[Any, xr.Variable], attributes: dict[str, Any]) -> xr.Dataset:
    """What xr.Dataset(...) gives, without the merging and copying that would be a third of a short solve."""
    coordinates = {name for name in ("t", "x", "component") if name in variables}
    indexes: dict[Any, Any] = {}
    for name in sorted(coordinates):
        if variables[name].dims == (name,):
            indexes[name] = PandasIndex(pd.Index(variables[name].data, name=name), name, fastpath=True)
            variables |= indexes[name].create_variables({name: variables[name]})
    sizes = {
        name: size for each in variables.values() for name, size in zip(each.dims, each.shape, strict=True)
    }
    return xr.Dataset._construct_direct(variables, set(coordinates), sizes, attributes, indexes)


def _shape_fields(values: dict[str, Any], d: int, over_time: bool) -> dict[str, tuple[str, ...]]:
    """Drop the axes of length one from x, y, z and Z0, and name the others."""
    x, y, z = values["x"], values["y"], values["z"]
    moves = bool((x != x[:, :1]).any()) if over_time else False
    component, t = ("component",) * (d > 1), ("t",) * over_time
    node = ("node",)
    if d == 1 and not moves:
        # A coordinate must increase. A negative diffusion reverses it, and a zero one repeats it.
        if x[0, 0, 0] > x[0, 0, -1]:
            x, y, z = x[..., ::-1], y[..., ::-1], z[..., ::-1]
        node = ("x",) if (x[0, 0, 1:] > x[0, 0, :-1]).all() else node
    across, when = (slice(None) if d > 1 else 0), (slice(None) if over_time else 0)
    values |= {
        "x": x[across, when if moves else 0],
        "y": y[when],
        "z": z[across, when],
        "Z0": values["Z0"][across],
    }
    if d > 1:
        values["component"] = np.arange(1, d + 1)
    return {
        "x": component + (t if moves else ()) + node,
        "y": t + node,
        "z": component + t + node,
        "Z0": component,
        "component": component,
    }


def _errors_at_origin(terrain: Terrain, Y0: float, Z0: Any) -> dict[str, float]:
    known = terrain.value_at_origin
    if known is None:
        return {}
    errors = {"Y0_error": abs(Y0 - known.Y0), "reference_uncertainty": known.uncertainty}
    return errors if known.Z0 is None else errors | {"Z0_error": math.dist(Z0, known.Z0)}


def _expected_rates(terrain: Terrain, scheme: Scheme, settings: Settings) -> tuple[float, float]:
    assert settings.psi is not None and settings.phi is not None
    analysis = analyse(scheme)
    if terrain.is_rough or not analysis.root_condition:
        return math.nan, math.nan
    rate = min(analysis.order, (settings.K - 1) / 2)
    by_weights = min(settings.psi + 1, settings.phi + 2 if any(scheme.beta) else math.inf)
    if by_weights < rate and not terrain.operators_commute:
        rate = by_weights
    if settings.start != "euler" or scheme.r == 1:
        return rate, rate
    # Each Euler step is wrong by h² in Y and by h in Z, which E_Z weighs with one more h.
    return min(rate, 2 * settings.grading), min(rate, 1.5 * settings.grading)


@cache
def _versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "sympy", "xarray"))
    return f"bsdelab {__version__}, with {libraries}"
