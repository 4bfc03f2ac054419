"""`bsdelab.paths`."""

import warnings
from typing import Annotated

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bsdelab import limits
from bsdelab.arrays import Array
from bsdelab.errors import BsdeWarning, InputError
from bsdelab.inputs.documents import KeyFault, Model, Origin
from bsdelab.inputs.values import Integer, between
from bsdelab.problems.problem import Problem
from bsdelab.runs.files import with_cf_encoding
from bsdelab.runs.simulation.forward import simulate, steered
from bsdelab.runs.stored.evaluate import as_numbers, numbered, shaped, unresolved
from bsdelab.runs.stored.reading import StoredRun

# A run to a tolerance chose its own steps, so its paths get equal ones.
_STEPS = 100
_POINTS_AT_ONCE = 200_000


class _Draw(Model):
    count: Annotated[Integer, between(1, 10**9)]
    seed: Annotated[Integer, between(0, 2**63 - 1)]


def paths(
    run: xr.Dataset,
    count: int,
    seed: int = 0,
    *,
    t: ArrayLike | None = None,
    problem: Problem | None = None,
) -> xr.Dataset:
    """X, Y and Z along `count` seeded paths from x0, for a run with keep="all".

    t        the times; by default a named scheme's own, and else 100 equal steps
    problem  the Problem that was solved, if it has Python functions: a run does not hold them

    A path is NaN from the time that it leaves what the run covers, and a BsdeWarning says how many do.
    One that leaves a `domain` stops at its `exit_time`, with the boundary's value and Z = 0.
    """
    draw, stored = Origin().validate(_Draw, {"count": count, "seed": seed}), StoredRun(run, problem)
    stored.require_grid("paths", or_regression=True)
    stored.require_every_time("paths")
    if lacking := [key for key in stored.functions if key in ("drift", "diffusion") or key.endswith(".x")]:
        raise KeyFault(
            "problem", f"is needed: the run's {lacking[0]} was a Python function, which a run does not hold"
        )
    if "boundary" in stored.functions or (
        stored.spec.domain and not stored.spec.boundary and "solution" in stored.functions
    ):
        raise KeyFault(
            "problem", "is needed: the run's boundary was a Python function, which a run does not hold"
        )
    times, d, is_steered = _times(stored, t), stored.spec.d, stored.spec.coupled_by not in (None, ("driver",))
    if is_steered and d > 1:
        raise InputError("where the drift or the diffusion has y or z, paths are drawn in d = 1 only")
    if (needed := 8 * (5 * d + 3) * draw.count * len(times)) > limits.DEFAULT_MEMORY:
        raise InputError(
            f"{draw.count:,} paths at {len(times):,} times need about {needed / 1e9:,.1f} GB; "
            "give fewer times, or draw batches with different seeds"
        )
    with np.errstate(all="ignore"):
        process = steered(stored.equation, stored.solution) if is_steered else stored.equation.process
        X, exits = simulate(stored.equation, process, times, draw.count, draw.seed, stored.solution.walls)
    is_stopped = exits[:, None] <= times
    Y, Z, is_covered = np.empty(X.shape[1:]), np.empty(X.shape), np.empty(X.shape[1:], dtype=bool)
    doubt, block = "", max(_POINTS_AT_ONCE // len(times), 1)
    for first in range(0, draw.count, block):
        part = slice(first, first + block)
        x = np.where(is_stopped[part], np.nan, X[:, part]).reshape(d, -1)
        flat_t = np.resize(times, x.shape[1])
        found = stored.at(flat_t, x)
        Y[part], is_covered[part] = (a.reshape(-1, len(times)) for a in (found.values.y, found.is_covered))
        Z[:, part] = found.values.z.reshape(d, -1, len(times))
        doubt = doubt or unresolved(stored, found, flat_t, x, {"Y": found.values.y, "Z": found.values.z})
    if (boundary := stored.equation.conditions.boundary) is not None:
        for when in np.unique(exits[is_stopped[:, -1]]).tolist():
            which = exits == when
            Y[which] = np.where(is_stopped[which], boundary(when, X[:, which, -1])[:, None], Y[which])
        Z[:, is_stopped] = 0
    has_left = np.logical_or.accumulate(~(is_covered | is_stopped), axis=1)
    X[:, has_left] = Y[has_left] = Z[:, has_left] = np.nan
    if left := int(has_left[:, -1].sum()):
        message = f"{left:,} of {draw.count:,} paths left what the run covers, and are NaN from there on"
        warnings.warn(f"{stored.title}: {message}", BsdeWarning, stacklevel=2)
    if doubt:
        warnings.warn(doubt, BsdeWarning, stacklevel=2)
    dims = ("path", "t")
    variables = {
        "X": shaped(X.reshape(d, -1), dims, Y.shape, "the forward process"),
        "Y": shaped(Y.ravel(), dims, Y.shape, "u along the path"),
        "Z": shaped(Z.reshape(d, -1), dims, Y.shape, "the gradient of u times the diffusion, along the path"),
    }
    if stored.spec.domain:
        variables["exit_time"] = shaped(
            np.where(np.isinf(exits), np.nan, exits),
            dims[:1],
            exits.shape,
            "when X has left the domain, if it has",
        )
    coordinates = {"t": shaped(times, ("t",), times.shape, "time"), **numbered(d, ("component",))}
    return with_cf_encoding(xr.Dataset(variables, coordinates, {"title": stored.title, "seed": draw.seed}))


def _times(stored: StoredRun, t: ArrayLike | None) -> Array:
    T = stored.spec.T
    if t is None:
        is_adaptive = "Y0_error_estimate" in stored.run
        return np.linspace(0, T, _STEPS + 1) if is_adaptive else stored.solution.times
    times = np.atleast_1d(as_numbers("t", t))
    if (
        times.ndim > 1
        or not times.size
        or not (times[0] >= 0 and times[-1] <= T and (np.diff(times) > 0).all())
    ):
        raise KeyFault("t", f"must be a list of times that increase, between 0 and T = {T:g}")
    return times
