"""`bsdelab.evaluate`."""

import warnings
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bsdelab.arrays import Array
from bsdelab.errors import BsdeWarning, excerpt
from bsdelab.expectations.stored.solution import Sample
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.problem import Problem
from bsdelab.runs.files import with_cf_encoding
from bsdelab.runs.stored.answers import (
    COMPONENTS,
    as_numbers,
    first_of,
    numbered,
    shaped,
    uncovered,
    unresolved,
)
from bsdelab.runs.stored.reading import StoredRun
from bsdelab.runs.stored.time_derivative import follows_from_equation, time_derivative
from bsdelab.runs.stored.unknowns import StoredUnknowns

_MEANINGS = {
    "y": "u",
    "z": "the gradient of u times the diffusion",
    "u_x": "the gradient of u",
    "u_xx": "the second derivatives of u",
    "u_t": "the derivative of u in time",
}


def evaluate(run: xr.Dataset, t: ArrayLike, x: ArrayLike, *, problem: Problem | None = None) -> xr.Dataset:
    """y = u(t, x), z, u_x, u_xx and u_t, between the steps and the nodes of a run with keep="all".

    t and x are broadcast against each other, as numpy or xarray would. In d > 1 the last axis of x, or its
    dimension `component`, holds the coordinates. `problem` is the Problem that was solved, if it has Python
    functions: a run does not hold them. For a system, the results begin with the dimension `unknown`.

    What the run does not cover or resolve is NaN, with a BsdeWarning. `y_interpolation_error` and its like
    leave out the run's own error; for values with full error estimates, solve with `at`.
    """
    stored = StoredUnknowns(run, problem)
    d = stored.source.spec.d
    times, states = _by_unknown(stored, *_broadcast(t, x, d))
    flat_t, flat_x = times.to_numpy().ravel(), states.to_numpy().reshape(d, times.size)
    if (flat_t != 0).any():
        stored.source.require_every_time("other times")
    if "unknown" in times.dims and stored.source.spec.system:
        readings, dims, shape = _at_own_points(stored, flat_t, flat_x), times.dims[1:], times.shape[1:]
    else:
        found, dims, shape = stored.at(flat_t, flat_x), times.dims, times.shape
        readings = [_Reading(own, flat_t, flat_x, found) for own in stored.each.values()]
    for messages in [each.outside() for each in readings], [each.unresolved() for each in readings]:
        if message := first_of(messages):
            warnings.warn(message, BsdeWarning, stacklevel=2)
    ordered = stored.joined([each.variables(dims, shape) for each in readings])
    coordinates: dict[Hashable, object] = {**times.coords, **numbered(d, COMPONENTS), **stored.coordinates}
    for name, points, meaning in (("t", flat_t, "time"), ("x", flat_x, "state of the forward process")):
        if name not in times.dims:
            coordinates[name] = shaped(points, times.dims, times.shape, meaning)
    return with_cf_encoding(xr.Dataset(ordered, coordinates, {"title": stored.source.title}))


class _Reading:
    """One unknown at some points. `found` has its sample, and those of the others that it reads."""

    def __init__(self, stored: StoredRun, t: Array, x: Array, found: Mapping[int, Sample]) -> None:
        self.stored, self.t, self.x, self.sample = stored, t, x, found[stored.k]
        self.values, self.errors = self.sample.values._asdict(), self.sample.errors._asdict()
        self.values["u_t"], self.errors["u_t"] = time_derivative(stored, t, x, found)

    def outside(self) -> str:
        is_outside = ~self.sample.is_covered
        return uncovered(self.stored, self.t, self.x, is_outside) if is_outside.any() else ""

    def unresolved(self) -> str:
        # With neither its functions nor a second level, a run has no u_t at all, which is no fault of the
        # points.
        has_u_t = self.stored.has_every_time or follows_from_equation(self.stored)
        expected = {name: each for name, each in self.values.items() if has_u_t or name != "u_t"}
        return unresolved(self.stored, self.sample, self.t, self.x, expected)

    def variables(self, dims: tuple[Hashable, ...], shape: tuple[int, ...]) -> dict[str, xr.Variable]:
        variables = {name: shaped(value, dims, shape, _MEANINGS[name]) for name, value in self.values.items()}
        for name, error in self.errors.items():
            of_run = "roughly" if name == "u_t" else "not"
            meaning = f"estimated error from interpolation, and {of_run} from the run, in {name}"
            variables[f"{name}_interpolation_error"] = shaped(error, dims, shape, meaning)
        return variables


def _at_own_points(stored: StoredUnknowns, t: Array, x: Array) -> list[_Reading]:
    """The points of each unknown come in turn, as those of `paths` under regimes do."""
    readings, count = [], len(stored.each)
    for own, own_t, own_x in zip(stored.each.values(), np.split(t, count), np.hsplit(x, count), strict=True):
        wanted = [k for k in (own.k, *own.others) if k in stored.each]
        readings.append(_Reading(own, own_t, own_x, stored.at(own_t, own_x, wanted)))
    return readings


def _by_unknown(
    stored: StoredUnknowns, times: xr.DataArray, states: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """Where each unknown has points of its own, that dimension comes first."""
    if "unknown" not in times.dims or not stored.source.spec.system:
        return times, states
    names = [own.name for own in stored.each.values()]
    if "unknown" not in stored.source.run.dims or times["unknown"].to_numpy().tolist() != names:
        raise KeyFault("x", f"along `unknown`, the points must be labelled as the run is: {excerpt(names)}")
    return times.transpose("unknown", ...), states.transpose("component", "unknown", ...)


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
