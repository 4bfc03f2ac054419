"""`bsdelab.paths`."""

import warnings
from collections.abc import Hashable
from typing import Annotated

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bsdelab import limits
from bsdelab.arrays import Array, Mask
from bsdelab.errors import BsdeWarning, InputError
from bsdelab.inputs.documents import KeyFault, Model, Origin
from bsdelab.inputs.values import Integer, between
from bsdelab.problems.problem import Problem
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.files import with_cf_encoding
from bsdelab.runs.settings import Seed
from bsdelab.runs.simulation.forward import simulate, steered
from bsdelab.runs.stored.answers import as_numbers, first_of, numbered, shaped, unresolved
from bsdelab.runs.stored.reading import StoredRun
from bsdelab.runs.stored.source import RunSource
from bsdelab.runs.stored.unknowns import StoredUnknowns

# A run to a tolerance chose its own steps, so its paths get equal ones.
_STEPS = 100
# The solution is read along the paths in blocks of about this many points.
_POINTS_AT_ONCE = 200_000
_DIMENSIONS = ("path", "t")
_Variables = dict[str, xr.Variable]


class _Draw(Model):
    count: Annotated[Integer, between(1, 10**9)]
    seed: Seed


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
    One that leaves a `domain` stops at its `exit_time`, with the boundary's value and Z = 0. After a jump
    over the end, that value is read where X has landed. Of infinitely many jumps, the small ones are drawn as
    a diffusion of the same variance.

    For a system, Y and Z begin with the dimension `unknown`. So do X and `exit_time` if the unknowns differ
    in their drift, their diffusion, their events or their reflecting ends: each then follows its own X.
    """
    draw, stored = Origin().validate(_Draw, {"count": count, "seed": seed}), StoredUnknowns(run, problem)
    source, d = stored.source, stored.source.spec.d
    source.require_grid("paths", or_regression=True)
    source.require_every_time("paths")
    for own in stored.each.values():
        _require_functions(own)
    times, leaders = _times(stored.first, t), _leaders(source)
    if _is_steered(stored.first) and d > 1:
        raise InputError("where the drift or the diffusion has y or z, paths are drawn in d = 1 only")
    if (needed := 8 * (5 * d + 3) * len(stored.each) * draw.count * len(times)) > limits.DEFAULT_MEMORY:
        raise InputError(
            f"{draw.count:,} paths at {len(times):,} times need about {needed / 1e9:,.1f} GB; "
            "give fewer times, or draw batches with different seeds"
        )
    forward, backward = dict[int, _Variables](), dict[int, _Variables]()
    doubts, losses = list[str](), list[str]()
    for leader in dict.fromkeys(leaders[k] for k in stored.each):
        followers = [k for k in stored.each if leaders[k] == leader]
        X, exits = _forward(stored.first, leader, times, draw)
        Y, Z, has_left, messages = _along(stored, followers, times, X, exits)
        X[:, has_left] = Y[:, has_left] = Z[:, :, has_left] = np.nan
        forward |= dict.fromkeys(followers, _of_forward(X, exits if source.spec.domain else None))
        backward |= dict(zip(followers, map(_of_backward, Y, Z), strict=True))
        doubts += messages
        if left := int(has_left[:, -1].sum()):
            message = f"{left:,} of {draw.count:,} paths left what the run covers, and are NaN from there on"
            whose = f"for {stored.each[followers[0]].name}, " * (len(set(leaders)) > 1)
            losses.append(f"{source.title}: {whose}{message}")
    for message in filter(None, map(first_of, (losses, doubts))):
        warnings.warn(message, BsdeWarning, stacklevel=2)
    of_x = [forward[k] for k in stored.each]
    states = stored.joined(of_x) if len(set(leaders)) > 1 else of_x[0]
    variables = {"X": states["X"]} | stored.joined([backward[k] for k in stored.each]) | states
    coordinates = {"t": shaped(times, ("t",), times.shape, "time"), **numbered(d, ("component",))}
    attributes = {"title": source.title, "seed": draw.seed}
    return with_cf_encoding(xr.Dataset(variables, coordinates | stored.coordinates, attributes))


def _require_functions(stored: StoredRun) -> None:
    spec, needed = stored.own_spec, ("drift", "diffusion", "boundary")
    lacking = [key for key in stored.functions if key in needed or key.endswith(".x")]
    if spec.domain and not spec.boundary and "solution" in stored.functions:
        lacking.append("boundary")
    if lacking:
        raise KeyFault(
            "problem", f"is needed: the run's {lacking[0]} was a Python function, which a run does not hold"
        )


def _is_steered(stored: StoredRun) -> bool:
    return stored.spec.coupled_by not in (None, ("driver",))


def _leaders(source: RunSource) -> list[int]:
    """For each unknown of the problem, the first that has the same X."""
    first, found = dict[Hashable, int](), []
    for k, (spec, equation) in enumerate(zip(source.spec.unknowns, source.equation.unknowns, strict=True)):
        events = spec.events or ()
        jumps = tuple((date, events[j].x) for date, listed in spec.dates for j in listed if events[j].x)
        mirrors = tuple(slope is not None for slope in equation.conditions.slopes)
        # In the problem's keys, a Python function has become the formula 0.
        functions = tuple(key for key in source.all_functions if _moves_x_of(key, source.spec, k))
        found.append(first.setdefault((equation.process, jumps, mirrors, functions), k))
    return found


def _moves_x_of(key: str, spec: ProblemSpec, k: int) -> bool:
    """Whether the function at this dotted path is unknown k's own, and acts on X."""
    parts = key.split(".")
    is_own = parts[:2] == ["system", *list(spec.system or ())[k : k + 1]]
    return is_own and parts[-1] in ("drift", "diffusion", "x")


def _forward(stored: StoredRun, k: int, times: Array, draw: _Draw) -> tuple[Array, Array]:
    """The X of unknown k, and its exits. All the unknowns are stored on the same nodes."""
    equation = stored.equation.unknowns[k]
    with np.errstate(all="ignore"):
        process = steered(equation, stored.solution) if _is_steered(stored) else equation.process
        return simulate(equation, process, times, draw.count, draw.seed, stored.solution.walls)


def _along(
    stored: StoredUnknowns, wanted: list[int], times: Array, X: Array, exits: Array
) -> tuple[Array, Array, Mask, list[str]]:
    """Y and Z of the `wanted` unknowns, where X has left the cover, and what is not resolved of each."""
    d, is_stopped, doubts = len(X), exits[:, None] <= times, dict.fromkeys(wanted, "")
    Y, Z = np.empty((len(wanted), *X.shape[1:])), np.empty((len(wanted), *X.shape))
    is_covered = np.ones(X.shape[1:], dtype=bool)
    block = max(_POINTS_AT_ONCE // len(times) // len(wanted), 1)
    for first in range(0, X.shape[1], block):
        part = slice(first, first + block)
        x = np.where(is_stopped[part], np.nan, X[:, part]).reshape(d, -1)
        flat_t = np.resize(times, x.shape[1])
        for own_Y, own_Z, (k, found) in zip(Y, Z, stored.at(flat_t, x, wanted).items(), strict=True):
            own_Y[part] = found.values.y.reshape(-1, len(times))
            own_Z[:, part] = found.values.z.reshape(d, -1, len(times))
            is_covered[part] &= found.is_covered.reshape(-1, len(times))
            doubts[k] = doubts[k] or unresolved(
                stored.each[k], found, flat_t, x, {"Y": found.values.y, "Z": found.values.z}
            )
    for own_Y, k in zip(Y, wanted, strict=True):
        boundary = stored.each[k].own_equation.conditions.boundary
        for when in np.unique(exits[is_stopped[:, -1]]).tolist():
            assert boundary is not None
            which = exits == when
            own_Y[which] = np.where(is_stopped[which], boundary(when, X[:, which, -1])[:, None], own_Y[which])
    Z[:, :, is_stopped] = 0
    return Y, Z, np.logical_or.accumulate(~(is_covered | is_stopped), axis=1), list(doubts.values())


def _of_forward(X: Array, exits: Array | None) -> _Variables:
    variables = {"X": shaped(X.reshape(len(X), -1), _DIMENSIONS, X.shape[1:], "the forward process")}
    if exits is not None:
        meaning = "when X has left the domain, if it has"
        variables["exit_time"] = shaped(
            np.where(np.isinf(exits), np.nan, exits), ("path",), exits.shape, meaning
        )
    return variables


def _of_backward(Y: Array, Z: Array) -> _Variables:
    meaning = "the gradient of u times the diffusion, along the path"
    return {
        "Y": shaped(Y.ravel(), _DIMENSIONS, Y.shape, "u along the path"),
        "Z": shaped(Z.reshape(len(Z), -1), _DIMENSIONS, Y.shape, meaning),
    }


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
