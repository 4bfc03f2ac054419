"""A run as a self-describing CF dataset."""

import json
import math
from functools import cache
from importlib.metadata import version

import numpy as np
import xarray as xr

from bsdelab.arrays import Array
from bsdelab.expectations.stored.solution import Solution
from bsdelab.problems.forms.restricted import Restricted
from bsdelab.problems.functions import replaced_at
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.exercise import exercise_boundaries
from bsdelab.runs.files import with_cf_encoding
from bsdelab.runs.known import expected_rates, value_at_origin
from bsdelab.runs.outcome import Findings, Outcome
from bsdelab.runs.request import Case
from bsdelab.runs.variables import SLOPES, VARIABLES
from bsdelab.schemes.scheme import as_text
from bsdelab.version import RUN_FORMAT, __version__

PYTHON_FUNCTION = "<Python function>"
_COUNTS = ("steps", "grid_points", "driver_evaluations", "component")
_COORDINATES = ("t", "x", "at", "component", "unknown", "parameter")
# A variable's dimensions, and its values.
Shaped = tuple[tuple[str, ...], Array | float]


def as_dataset(case: Case, outcome: Outcome) -> xr.Dataset:
    equation, scheme, settings = case.method.equation.stated, outcome.scheme, outcome.settings
    each, solution = _of_unknowns(case, outcome), outcome.unknowns[0].solution
    shaped = _shared(case, outcome) | each[0]
    if any("t" in dimensions for dimensions, _ in shaped.values()):
        shaped["t"] = ("t",), outcome.times
    if equation.d > 1 and "Z0" in shaped:
        shaped["component"] = ("component",), np.arange(1, equation.d + 1)
    variables = {name: _variable(name, *shaped[name], equation.d) for name in VARIABLES if name in shaped}
    if names := list(equation.spec.system or ()):
        for name in each[0].keys() - {"x"}:
            first, rows = variables[name], [_variable(name, *own[name], equation.d).values for own in each]
            variables[name] = xr.Variable(("unknown", *first.dims), np.array(rows), first.attrs)
        variables["unknown"] = _labels("unknown", names)
    if labels := list(outcome.unknowns[0].slopes):
        variables["parameter"] = _labels("parameter", labels)
    record: dict[str, object] = {
        "problem": replaced_at(
            equation.spec.as_data(),
            lambda path, text: PYTHON_FUNCTION if path in equation.callables else text,
        ),
        "scheme": {"name": scheme.name, **as_text(scheme)},
        "request": _request(case),
        "mesh": outcome.resolution.record(),
    }
    if outcome.form and isinstance(form := outcome.form.unknowns[0], Restricted):
        record["mesh"] = outcome.resolution.record() | {"method": "directions"}
        record["directions"] = form.frame.axes.tolist()
    if solution is not None and solution.shape is not None:
        record["stored_shape"] = solution.shape
    if solution is not None and solution.basis is not None:
        record["stored_basis"] = solution.basis
    attributes = {
        "Conventions": "CF-1.11",
        "title": f"{equation.spec.name}: {scheme.name} with r = {scheme.r} and n = {settings.n}",
        "history": f"computed by bsdelab {__version__}",
        "source": _versions(),
        "format_version": format_of(equation.spec),
        "experiment": case.experiment,
        "status": outcome.status,
        "status_detail": outcome.detail,
        "problem": equation.spec.name,
        "scheme": scheme.name,
        "K": float(settings.K),
        **{name: getattr(settings, name) for name in ("r", "n", "start", "psi", "phi")},
        "grading": settings.grading if settings.times is None else math.nan,
        "settings": json.dumps(record),
    }
    coordinates = {name: variables.pop(name) for name in _COORDINATES if name in variables}
    return with_cf_encoding(xr.Dataset(variables, coordinates, attributes))


def _labels(name: str, labels: list[str]) -> xr.Variable:
    return xr.Variable(name, np.array(labels, dtype=object), {"long_name": VARIABLES[name]})


def _request(case: Case) -> dict[str, object]:
    """What, with the problem and the scheme, makes the same run again. JSON has no infinity."""
    settings = case.settings
    if case.scheme is None:
        request = settings.model_dump(include={"tol", "keep", "max_memory"})
        request |= settings.model_dump(include={"expectations", "sensitivities"}, exclude_none=True)
        request |= {"seed": case.seed} if case.seed else {}
        if settings.z_tol is not None:
            request["z_tol"] = repr(settings.z_tol)
        return request | ({"at": settings.at} if settings.at else {})
    request = settings.model_dump(exclude_none=True) | {"K": str(settings.K)}
    request |= {name: "inf" for name in ("psi", "phi") if math.isinf(request[name])}
    return request | ({"seed": case.seed} if case.experiment == "stability" or case.seed else {})


def _shared(case: Case, outcome: Outcome) -> dict[str, Shaped]:
    """What is the same for every unknown."""
    rates = expected_rates(case.method, outcome.scheme, outcome.settings)
    scalars = {
        "expected_rate": rates[0],
        "expected_rate_E_Z": rates[1],
        "h_max": outcome.h_max,
        "steps": len(outcome.times) - 1,
        "grid_points": outcome.resolution.size,
        "driver_evaluations": outcome.driver_evaluations,
        "counted_work": outcome.counted_work,
        "tolerance": outcome.tolerance,
        "Z0_tolerance": outcome.z_tolerance,
        "tolerance_sought": outcome.tolerance_sought,
    }
    shaped: dict[str, Shaped] = {name: ((), value) for name, value in scalars.items() if value is not None}
    if case.settings.at:
        shaped["at"] = ("component", "point"), np.array(case.settings.at).T
    return shaped


def _of_unknowns(case: Case, outcome: Outcome) -> list[dict[str, Shaped]]:
    equation, over_time = case.method.equation.stated, case.settings.keep == "all"
    has_bounds = any(own.bounds for own in outcome.unknowns)
    found = [_results(case, k, own, has_bounds) for k, own in enumerate(outcome.unknowns)]
    solutions = [own.solution for own in outcome.unknowns if own.solution]
    if solutions and solutions[0].push is not None and equation.d == 1:
        each = exercise_boundaries(equation, solutions, outcome.times, outcome.is_implicit)
        for shaped, edges in zip(found, each, strict=True):
            shaped["exercise_boundary"] = (("t", "edge"), edges) if over_time else (("edge",), edges[0])
    for shaped, solution in zip(found, solutions, strict=False):
        shaped |= _fields(solution, over_time)
    return found


def _results(case: Case, k: int, own: Findings, has_bounds: bool) -> dict[str, Shaped]:
    found, scalars = own.measures, {"Y0_standard_error": own.standard_error}
    if has_bounds:
        scalars["Y0_lower"], scalars["Y0_upper"] = own.bounds or (found.Y0, found.Y0)
    if found.Y0 is not None and found.Z0 is not None and (known := value_at_origin(case.method.equation, k)):
        scalars |= {"Y0_error": abs(found.Y0 - known.Y0), "reference_uncertainty": known.uncertainty}
        scalars["Z0_error"] = None if known.Z0 is None else math.dist(found.Z0, known.Z0)
    shaped: dict[str, Shaped] = {name: ((), value) for name, value in scalars.items() if value is not None}
    for suffix, measures in (
        ("", found),
        ("_space_error", own.space_errors),
        ("_error_estimate", own.estimates),
    ):
        for name, value in measures.taken().items():
            component = ("component",) * (name.startswith("Z0") and not suffix)
            along = ("point",) if name.endswith("_at") else ("t",) * (np.ndim(value) - len(component))
            shaped[name + suffix] = component + along, value
    for name, values in zip(SLOPES, np.transpose([*own.slopes.values()]), strict=False):
        shaped[name] = ("parameter",), values
    return shaped


def format_of(spec: ProblemSpec) -> int:
    """The earliest whose readers miss nothing of a run on this problem."""
    return RUN_FORMAT if spec.system else 1


def _fields(solution: Solution, over_time: bool) -> dict[str, Shaped]:
    x, y, z, push = solution.x, solution.y, solution.z, solution.push
    moves, t, node = bool((x != x[:, :1]).any()), ("t",) * over_time, ("node",)
    if len(x) == 1 and not moves:
        # A coordinate must increase. A negative diffusion reverses it, and a zero one repeats it.
        if x[0, 0, 0] > x[0, 0, -1]:
            x, y, z = x[..., ::-1], y[..., ::-1], z[..., ::-1]
            push = None if push is None else push[..., ::-1]
        node = ("x",) if (x[0, 0, 1:] > x[0, 0, :-1]).all() else node
    when = slice(None) if over_time else 0
    optional: dict[str, Shaped] = {} if push is None else {"push": (t + node, push[when])}
    if solution.basis is not None and solution.coefficients is not None:
        optional["y_coefficients"] = (*t, "coefficient"), solution.coefficients[when]
    return optional | {
        "x": (("component", *t * moves, *node), x[:, when if moves else 0]),
        "y": (t + node, y[when]),
        "z": (("component", *t, *node), z[:, when]),
    }


def _variable(name: str, dimensions: tuple[str, ...], values: Array | float, d: int) -> xr.Variable:
    data = np.asarray(values, dtype=np.int32 if name in _COUNTS else float)
    if d == 1 and dimensions[:1] == ("component",):
        dimensions, data = dimensions[1:], data[0, ...]
    return xr.Variable(dimensions, data, {"long_name": VARIABLES[name], "units": "1"})


@cache
def _versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "sympy", "xarray"))
    return f"bsdelab {__version__}, with {libraries}"
