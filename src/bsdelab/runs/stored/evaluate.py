"""`bsdelab.evaluate`."""

import warnings
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bsdelab.arrays import Array, Mask
from bsdelab.errors import BsdeWarning, excerpt
from bsdelab.expectations.stored.solution import Sample
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.fields import shown_point
from bsdelab.problems.problem import Problem
from bsdelab.runs.files import with_cf_encoding
from bsdelab.runs.stored.periods import Periods
from bsdelab.runs.stored.reading import StoredRun
from bsdelab.runs.stored.time_derivative import follows_from_equation, time_derivative

_MEANINGS = {
    "y": "u",
    "z": "the gradient of u times the diffusion",
    "u_x": "the gradient of u",
    "u_xx": "the second derivatives of u",
    "u_t": "the derivative of u in time",
}
_COMPONENTS = ("component", "component_2")


def evaluate(run: xr.Dataset, t: ArrayLike, x: ArrayLike, *, problem: Problem | None = None) -> xr.Dataset:
    """y = u(t, x), z, u_x, u_xx and u_t, between the steps and the nodes of a run with keep="all".

    t and x are broadcast against each other, as numpy or xarray would. In d > 1 the last axis of x, or its
    dimension `component`, holds the coordinates. `problem` is the Problem that was solved, if it has Python
    functions: a run does not hold them.

    What the run does not cover or resolve is NaN, with a BsdeWarning. `y_interpolation_error` and its like
    leave out the run's own error; for values with full error estimates, solve with `at`.
    """
    stored = StoredRun(run, problem)
    d = stored.spec.d
    times, states = _broadcast(t, x, d)
    flat_t, flat_x = times.to_numpy().ravel(), states.to_numpy().reshape(d, times.size)
    if (flat_t != 0).any():
        stored.require_every_time("other times")
    found = stored.at(flat_t, flat_x)
    if not found.is_covered.all():
        warnings.warn(_outside(stored, flat_t, flat_x, ~found.is_covered), BsdeWarning, stacklevel=2)
    values, errors = found.values._asdict(), found.errors._asdict()
    values["u_t"], errors["u_t"] = time_derivative(stored, flat_t, flat_x, found)
    # With neither its functions nor a second level, a run has no u_t at all, which is no fault of the points.
    has_u_t = stored.has_every_time or follows_from_equation(stored)
    expected = {name: each for name, each in values.items() if has_u_t or name != "u_t"}
    if message := unresolved(stored, found, flat_t, flat_x, expected):
        warnings.warn(message, BsdeWarning, stacklevel=2)
    variables = {}
    for name, value in values.items():
        variables[name] = shaped(value, times.dims, times.shape, _MEANINGS[name])
        of_run = "roughly" if name == "u_t" else "not"
        meaning = f"estimated error from interpolation, and {of_run} from the run, in {name}"
        variables[f"{name}_interpolation_error"] = shaped(errors[name], times.dims, times.shape, meaning)
    ordered = dict(sorted(variables.items(), key=lambda item: item[0] not in _MEANINGS))
    coordinates: dict[Hashable, object] = {**times.coords, **numbered(d, _COMPONENTS)}
    for name, points, meaning in (("t", flat_t, "time"), ("x", flat_x, "state of the forward process")):
        if name not in times.dims:
            coordinates[name] = shaped(points, times.dims, times.shape, meaning)
    return with_cf_encoding(xr.Dataset(ordered, coordinates, {"title": stored.title}))


def shaped(values: Array, dims: tuple[Hashable, ...], shape: tuple[int, ...], meaning: str) -> xr.Variable:
    """As in a run, the components come first, and d = 1 has none."""
    leading = values.shape[:-1] if len(values) > 1 else ()
    attributes = {"long_name": meaning, "units": "1"}
    return xr.Variable((*_COMPONENTS[: len(leading)], *dims), values.reshape(leading + shape), attributes)


def numbered(d: int, names: tuple[str, ...]) -> dict[Hashable, object]:
    return {name: np.arange(1, d + 1, dtype=np.int32) for name in names if d > 1}


def unresolved(stored: StoredRun, found: Sample, t: Array, x: Array, named: Mapping[str, Array]) -> str:
    """Says which of the covered values are NaN, if any are."""
    parts, anywhere = [], np.zeros(len(t), dtype=bool)
    for name, values in named.items():
        lacks = np.isnan(values).any(axis=tuple(range(values.ndim - 1))) & found.is_covered
        if lacks.any():
            parts.append(f"{name} at {lacks.sum():,}")
        anywhere |= lacks
    if not parts:
        return ""
    if isinstance(stored.solution, Periods) and (lacking := stored.lacking_on_dates):
        return (
            f"{stored.title} does not give {', '.join(parts)} {_among(t, x, anywhere)}. The last step "
            f"before a date needs the Python function of {lacking[0]}, which a run does not hold; pass problem="
        )
    return (
        f"{stored.title} does not resolve {', '.join(parts)} {_among(t, x, anywhere)}. Keep further from "
        "kinks, or solve with a smaller tol, or with more steps and grid points"
    )


def _among(t: Array, x: Array, picked: Mask) -> str:
    first = int(picked.argmax())
    place = f"t = {t[first]:.6g}, x = {shown_point(x[:, first].tolist(), digits=6)}"
    return f"of {len(t):,} points, such as {place}, so these are NaN"


def _outside(stored: StoredRun, t: Array, x: Array, is_outside: Mask) -> str:
    first, T = int(is_outside.argmax()), stored.spec.T
    if 0 <= t[first] <= T:
        spans = " and ".join(f"{low:.6g} to {high:.6g}" for low, high in stored.solution.extent(t[first]).T)
        cover = (
            f"At that time it covers {'x from' if len(x) == 1 else 'part of'} {spans}; solve from another x0"
        )
    else:
        cover = f"It covers t from 0 to {T:g}"
    return f"{stored.title} does not cover {is_outside.sum():,} {_among(t, x, is_outside)}. {cover}"


def as_numbers(name: str, value: ArrayLike) -> Array:
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise KeyFault(name, f"expected a number or an array of numbers, not {excerpt(value)}") from None


def _broadcast(t: ArrayLike, x: ArrayLike, d: int) -> tuple[xr.DataArray, xr.DataArray]:
    """With the same dimensions, and before them `component` in x."""
    times, states = as_numbers("t", t), as_numbers("x", x)
    if isinstance(x, xr.DataArray) and "component" in x.dims:
        x = x.transpose(..., "component")
        states = x.to_numpy()
    elif d == 1:
        states = states[..., None]
    if states.shape[-1:] != (d,):
        raise KeyFault(
            "x", f"a point needs d = {d} numbers, along the last axis; the shape is {states.shape}"
        )
    shapes = times.shape, states.shape[:-1]
    is_labelled = [
        isinstance(each, xr.DataArray) or not shape for each, shape in zip((t, x), shapes, strict=True)
    ]
    try:
        if all(is_labelled) and any(shapes):
            return _by_name(t, x, times, states)
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise KeyFault(
            "x",
            f"points in the shape {shapes[1]} do not pair with times in the shape {shapes[0]}. For every x "
            "at every t, give the times as a column: numpy.c_[t]",
        ) from None
    dims = ["point"] if len(shape) == 1 else [f"point_{k}" for k in range(len(shape))]
    states = np.moveaxis(np.broadcast_to(states, (*shape, d)), -1, 0)
    return xr.DataArray(np.broadcast_to(times, shape), dims=dims), xr.DataArray(
        states, dims=["component", *dims]
    )


def _by_name(t: ArrayLike, x: ArrayLike, times: Array, states: Array) -> tuple[xr.DataArray, xr.DataArray]:
    def labelled(given: ArrayLike, values: Array, last: list[str]) -> xr.DataArray:
        if not isinstance(given, xr.DataArray):
            return xr.DataArray(values, dims=last)
        dims = given.dims[: values.ndim - len(last)]
        return xr.DataArray(
            values, {name: given[name].variable for name in dims if name in given.coords}, [*dims, *last]
        )

    both = xr.align(labelled(t, times, []), labelled(x, states, ["component"]), join="exact")
    over_t, over_x = xr.broadcast(*both, exclude=["component"])
    return over_t, over_x.transpose("component", *over_t.dims)
