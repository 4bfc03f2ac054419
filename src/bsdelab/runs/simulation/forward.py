"""Seeded paths of the forward process, with their jumps, their events and their exits from a domain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.expectations.stored.solution import StoredSolution, no_walls
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import CallableField, Field
from bsdelab.problems.forward.process import Process
from bsdelab.problems.jumps.drawing import Clocks, check_no_ties, drift_between_jumps, laws_of

# Substeps over the horizon. Their bias is then below the sampling error of a million paths.
_SUBSTEPS = 1024
# More are taken where the drift is stiff: so many to each of its time constants.
_STEPS_A_TIME_CONSTANT = 16
# Past this many, the wait would be hours.
_MOST_SUBSTEPS = 2**20
# For the coefficients of a coupled equation, y and z are tabled at so many times and interpolated linearly.
_TABLED_TIMES = 65
# At each they are tabled at so many states, which leaves less bias than the substeps do.
_TABLED_STATES = 401


def simulate(
    equation: Equation, process: Process, times: Array, count: int, seed: int, walls: Array
) -> tuple[Array, Array]:
    """X, shaped (d, paths, times), and when each path leaves the domain; inf if it does not.

    It stays where it has left, which after a jump is beyond the end. On a date, X is that just after the
    events.
    """
    random, conditions = np.random.default_rng(seed), equation.conditions
    stops = np.transpose(conditions.stopping_intervals or no_walls(equation.d).T)
    ends = conditions.intervals[0] if conditions.intervals else ()
    mirrors = [
        (end, side) for end, side, slope in zip(ends, (-1, 1), conditions.slopes, strict=False) if slope
    ]
    # An end of the domain is no wall: a step must be free to cross it.
    walls = np.where(walls == stops, no_walls(equation.d), walls)[..., None]
    state, exits = np.c_[list(equation.x0)].repeat(count, axis=1), np.full(count, math.inf)
    asked, found = [conditions.date_near(t) or t for t in times.tolist()], {0.0: state}
    laws = laws_of(equation)
    clocks, drift_at = Clocks(laws, count, random), partial(drift_between_jumps, process, laws)

    def inside(x: Array) -> Array:
        return x.clip(*walls)

    def has_stopped(x: Array) -> Mask:
        return np.asarray(((x <= stops[0, :, None]) | (x >= stops[1, :, None])).any(axis=0))

    for start, end in pairwise(
        sorted({0.0, *asked, *(date for date in conditions.dates if date < asked[-1])})
    ):
        is_exact = process.walk is not None and not conditions.intervals
        substeps = 1 if is_exact else _substeps(drift_at, equation.T, start, end, state.clip(*walls))
        h = (end - start) / substeps
        for t in start + h * np.arange(0.5, substeps):
            dW = random.standard_normal(state.shape) * math.sqrt(h)
            moved = process.advanced(t, h, state, dW, walls, drift_at)
            small = [noise for law in laws for noise in law.small_noises(t, inside(state))]
            for noise in small:
                moved = moved + noise * random.standard_normal(count) * math.sqrt(h)
            for end_of_domain, side in mirrors:
                moved = np.where(side * (moved - end_of_domain) > 0, 2 * end_of_domain - moved, moved)
            if conditions.intervals:
                moved, crosses = _stopped(process, t, h, state, moved, stops, small, random)
                exits[crosses & np.isinf(exits)] = t
                moved = np.where(exits < t, state, moved)
            state = clocks.jumped(t, h, moved, inside, has_stopped if conditions.intervals else None)[0]
            if laws and conditions.intervals:
                exits[np.isinf(exits) & has_stopped(state)] = t
        for event in (event for event in conditions.events.get(end, ()) if event.x):
            state = np.where(np.isinf(exits), [field(end, state.clip(*walls)) for field in event.x], state)
            exits[np.isinf(exits) & conditions.has_left(state)] = end
            for end_of_domain, side in mirrors:
                state = np.where(side * (state - end_of_domain) > 0, end_of_domain, state)
        found[end] = state.clip(*walls)
        check_no_ties(equation.coefficients if laws else (), end, found[end][:, np.isinf(exits)])
    return np.stack([found[t] for t in asked], axis=-1), exits


def _stopped(
    process: Process,
    t: float,
    h: float,
    x: Array,
    moved: Array,
    stops: Array,
    small: Sequence[Array],
    random: np.random.Generator,
) -> tuple[Array, Mask]:
    """The states after a step, and which of them a Brownian bridge from x has taken to one of the `stops`.

    The `small` jumps count as further columns of the diffusion.
    """
    inside, units = moved.clip(*stops[..., None]), np.eye(len(x))[..., None]
    variances = h * sum(process.noise_at(t, x, unit) * process.noise_at(t, inside, unit) for unit in units)
    variances = variances + h * sum(noise**2 for noise in small)
    moved, has_left = moved.copy(), np.zeros(x.shape[1], dtype=bool)
    for axis, variance in enumerate(np.abs(variances)):
        chance = random.random(x.shape[1])
        for end, side in zip(stops[:, axis], (-1, 1), strict=True):
            # It is 0 if the step has ended beyond.
            room = side * (end - x[axis]) * np.maximum(side * (end - moved[axis]), 0)
            crosses = (room == 0) | (np.exp(-2 * room / variance) > chance)
            moved[axis, crosses], chance = end, 1 - chance
            has_left |= crosses
    return moved, has_left


def _substeps(drift_at: Callable[[float, Array], Array], T: float, start: float, end: float, x: Array) -> int:
    """From the drift's slope along each coordinate, at the typical path."""
    x, t, rates = x[:, np.isfinite(x).all(axis=0)], (start + end) / 2, [0.0]
    for k, row in enumerate(x if x.size else ()):
        shifted = x.copy()
        shifted[k] += (shift := 1e-6 * (np.abs(row).mean() or 1))
        slopes = (drift_at(t, shifted) - drift_at(t, x))[k] / shift
        rates.append(float(np.median(np.abs(np.nan_to_num(slopes)))))
    in_all = min(max(_SUBSTEPS, _STEPS_A_TIME_CONSTANT * max(rates) * T), _MOST_SUBSTEPS)
    return math.ceil(in_all * (end - start) / T * (1 - 1e-9))


def steered(equation: Equation, solution: StoredSolution) -> Process:
    """The process of a coupled equation in d = 1, with the solution put into its coefficients."""
    times = np.linspace(0, equation.T, _TABLED_TIMES)
    low, high = np.array([solution.extent(t)[:, 0] for t in times]).T
    states = np.linspace(low, high, _TABLED_STATES + 2, axis=1)[:, 1:-1]
    # Evenly in the logarithm, where the nodes of a price are.
    if states.min() > 0 and states.max() > 10 * states.min():
        states = np.geomspace(states[:, 0], states[:, -1], _TABLED_STATES, axis=1)
    values = solution.at(times.repeat(_TABLED_STATES), states.reshape(1, -1)).values
    table = np.array([values.y, values.z[0]]).reshape(2, _TABLED_TIMES, _TABLED_STATES)

    def on_solution(field: Field) -> Field:
        def value(t: float, x: Points, *_: None) -> Array:
            k = min(int(position := t / equation.T * (_TABLED_TIMES - 1)), _TABLED_TIMES - 2)
            y, z = (
                (k + 1 - position) * np.interp(x[0], states[k], rows[k])
                + (position - k) * np.interp(x[0], states[k + 1], rows[k + 1])
                for rows in table
            )
            return field(t, x, y, [z])

        return CallableField(value, field.blame)

    drift, diffusion = map(on_solution, equation.process.fields)
    return replace(equation.entrywise, drift=[drift], diffusion=[[diffusion]])
