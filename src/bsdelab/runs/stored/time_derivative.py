"""u_t of a stored run.

Where the equation is known, it gives u_t = -(b·∇u + tr(σσᵀ∇²u)/2 + f), from one level alone. That is as good
as the derivatives in x are. Elsewhere u_t is the slope of the polynomial through the stored levels.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.stored.solution import Sample, Values
from bsdelab.expectations.table import DIFFERENCES
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field
from bsdelab.problems.systems.keys import value_name, z_name
from bsdelab.runs.stored.reading import MOST_DOUBT, StoredRun

# The data are read this share of T after t, so that on a break they are those of the period that begins.
_CLEARANCE = 1e-12
# The run's own error in y is taken to change by so many times itself over the time to the next date.
_RATE_OF_ERROR = 4.0
# y lies on an obstacle if it is within its error and this share of it.
_ROUND_OFF = 1e-11
# It may lie on one if it is within so many times its error.
_NEAR_OBSTACLE = 4.0
# The polynomial in t is read at three times, which are this share of the step apart.
_SPACING = 1 / 16
# Its slope is taken to be off by this share of how far the equation's u_t differs, besides.
_SHARE_OF_DISAGREEMENT = 0.2
# The error of u_xx falls by a factor of e as y gains on an obstacle what its bend adds in so many steps.
_STEPS_IN_LAYER = 2.0


def time_derivative(
    stored: StoredRun, t: Array, x: Array, samples: Mapping[int, Sample]
) -> tuple[Array, Array]:
    """Its values and their errors, where `samples` has the rest for each unknown.

    What is not resolved is NaN.
    """
    u_t, errors = np.full((2, len(t)), np.nan)
    found = samples[stored.k]
    is_known = np.isfinite(found.values.y)
    with np.errstate(all="ignore"):
        of_run = _error_of_run(stored)
        for points in _groups(stored.own_equation, t, is_known) if follows_from_equation(stored) else ():
            read = [samples[k] for k in (stored.k, *_read_between_dates(stored))]
            values = [Values(*(each[..., points] for each in sample.values)) for sample in read]
            doubts = [Values(*(each[..., points] for each in sample.errors)) for sample in read]
            when = t[points] if np.ptp(t[points]) else float(t[points[0]])
            u_t[points], errors[points] = _from_equation(stored, when, x[:, points], values, doubts, of_run)
        size = found.sizes.y / stored.spec.T
        # Beside a free boundary the levels tell more than u_xx does.
        is_doubtful = ~(errors <= MOST_DOUBT * (np.abs(u_t) + size)) | _steps_past_obstacles(stored)
        if stored.has_every_time and (points := np.flatnonzero(is_known & is_doubtful)).size:
            slopes, of_slopes = _from_levels(stored, t[points], x[:, points])
            of_slopes += _SHARE_OF_DISAGREEMENT * np.nan_to_num(np.abs(slopes - u_t[points]))
            is_better = (of_slopes < errors[points]) | np.isnan(errors[points])
            u_t[points[is_better]], errors[points[is_better]] = slopes[is_better], of_slopes[is_better]
        u_t[~(errors <= MOST_DOUBT * (np.abs(u_t) + size))] = np.nan
        ends = np.array([*(stored.equation.dates if stored.spec.has("events") else ()), stored.spec.T])
        left = ends[np.searchsorted(ends[:-1], t, side="right")] - t
        errors += np.where(left > 0, _RATE_OF_ERROR * of_run / left, 0)
    return u_t, errors


def follows_from_equation(stored: StoredRun) -> bool:
    """Whether the run holds all of its PDE, and that reads u at one point alone."""
    is_whole = {key.partition(".")[0] for key in stored.functions} <= {"terminal", "boundary", "events"}
    is_local = not (stored.spec.coupled_by or stored.spec.jumps)
    return is_whole and is_local and {*_read_between_dates(stored)} <= {*stored.source.parts}


def _steps_past_obstacles(stored: StoredRun) -> bool:
    """Whether it has obstacles that only the ends of its steps were held to."""
    is_implicit = stored.source.record.get("mesh", {}).get("method") == DIFFERENCES.name
    return bool(stored.own_equation.conditions.obstacles) and not is_implicit


def _read_between_dates(stored: StoredRun) -> list[int]:
    equation = stored.own_equation
    return stored.others if equation.driver.reads_others or equation.conditions.tied else []


def _error_of_run(stored: StoredRun) -> float:
    """That of the stored y around x0, as far as the run has estimated it."""
    run, T = stored.run, stored.spec.T
    if "Y0_error_estimate" not in run:
        return 0.0
    # Y0 may be extrapolated beyond the level that is stored.
    start = stored.solution.at(np.zeros(1), np.c_[list(stored.spec.start)]).values.y.item()
    return float(run.Y0_error_estimate + run.Z0_error_estimate * T**0.5 + np.nan_to_num(abs(start - run.Y0)))


def _groups(equation: Equation, t: Array, is_known: Mask) -> list[Array]:
    """The indices of the points that the data can be read at in one call."""
    fields = (equation.driver, *equation.process.fields, *equation.conditions.obstacles)
    known = np.flatnonzero(is_known)
    if all(field.takes_many_times for field in fields):
        return [known] if known.size else []
    order = known[np.argsort(t[known])]
    return np.split(order, np.flatnonzero(np.diff(t[order])) + 1) if known.size else []


def _from_equation(
    stored: StoredRun,
    t: Any,
    x: Array,
    all_values: Sequence[Values],
    all_errors: Sequence[Values],
    of_run: float,
) -> tuple[Array, Array]:
    """The values and errors are this unknown's, and then those of the others that it reads."""
    equation, T, values, errors = stored.own_equation, stored.spec.T, all_values[0], all_errors[0]
    t = np.minimum(t + _CLEARANCE * T, T * (1 - _CLEARANCE))[()]
    drift = equation.process.drift_at(t, x)
    sigma = np.stack(
        [equation.process.noise_at(t, x, unit[:, None] + 0 * x) for unit in np.eye(len(x))], axis=1
    )
    covariance = np.einsum("ijn,kjn->ikn", sigma, sigma)

    def generator(u_x: Array, u_xx: Array, drift: Array, covariance: Array) -> Array:
        # A run knows nothing of u along a direction in which X does not move.
        first, second = np.where(drift != 0, drift * u_x, 0), np.where(covariance != 0, covariance * u_xx, 0)
        return np.asarray(first.sum(axis=0) + second.sum(axis=(0, 1)) / 2)

    def driver(own: Values, *others: Values) -> Array:
        inputs = {value_name(slot): other.y for slot, other in enumerate(others)}
        inputs |= {z_name(slot): other.z for slot, other in enumerate(others)}
        return equation.driver(t, x, own.y, own.z, **(inputs if equation.driver.reads_others else {}))

    f = driver(*all_values)
    u_t = -generator(values.u_x, values.u_xx, drift, covariance) - f
    error = generator(errors.u_x, errors.u_xx, np.abs(drift), np.abs(covariance))
    for k, (value, doubt) in enumerate(zip(all_values, all_errors, strict=True)):
        shifted = [value._replace(y=value.y + doubt.y)]
        if equation.driver.depends_on("z"):
            shifted += [value._replace(z=value.z + unit[:, None] * doubt.z) for unit in np.eye(len(x))]
        for each in shifted:
            error += np.abs(driver(*all_values[:k], each, *all_values[k + 1 :]) - f)
    for obstacle, side in ((equation.conditions.lower, 1), (equation.conditions.upper, -1)):
        if obstacle is not None:
            room, push = _against(obstacle, side, t, x, values.y, u_t)
            slack = errors.y + _ROUND_OFF * np.abs(values.y)
            u_t = u_t - side * push * (room <= slack)
            error += push * ((room > slack) & (room <= _NEAR_OBSTACLE * slack + of_run))
            if _steps_past_obstacles(stored):
                # u_xx then has a layer beside the free boundary, as wide as X spreads in a step.
                bend = np.abs(generator(0 * drift, values.u_xx, 0 * drift, covariance))
                steps = np.maximum(room, 0) / (bend * float(stored.run.h_max) + 1e-300)
                error += bend * np.exp(-steps / _STEPS_IN_LAYER)
    for obstacle, side in equation.conditions.tied:
        # On another unknown's obstacle, u_t follows that one's, and is left to the levels.
        inputs = {value_name(slot): other.y for slot, other in enumerate(all_values[1:])}
        room = side * (values.y - obstacle(t, x, **inputs))
        slack = np.sum([each.y for each in all_errors], axis=0)
        error[~(room > _NEAR_OBSTACLE * (slack + _ROUND_OFF * np.abs(values.y)) + of_run)] = np.inf
    return u_t, error


def _against(
    obstacle: Field, side: int, t: Array | float, x: Array, y: Array, u_t: Array
) -> tuple[Array, Array]:
    """How far y is clear of an obstacle, and the push that would hold it there."""
    return side * (y - obstacle(t, x)), np.maximum(side * (u_t - obstacle.derivative("t")(t, x)), 0)


def _from_levels(stored: StoredRun, t: Array, x: Array) -> tuple[Array, Array]:
    """From times within the step that t lies in, since u may jump on the level that ends it."""
    times = stored.solution.times
    step = np.minimum(np.searchsorted(times, t + _CLEARANCE * stored.spec.T, side="right"), len(times) - 1)
    start, end = times[step - 1], times[step]
    h = np.where(t - start <= end - t, _SPACING, -_SPACING) * (end - start)
    samples = [stored.at(t + k * h, x) for k in range(3)]
    y, errors = np.array([each.values.y for each in samples]), np.array([each.errors.y for each in samples])
    bend = y[0] - 2 * y[1] + y[2]
    # The bend is taken to change by no more than itself over a step.
    truncation = _SPACING * np.abs(bend)
    # The one-sided difference is (-1.5 y[0] + 2 y[1] - 0.5 y[2]) / h.
    from_values = np.array([1.5, 2, 0.5]) @ errors
    return (y[1] - y[0] - bend / 2) / h, (from_values + truncation) / np.abs(h)
