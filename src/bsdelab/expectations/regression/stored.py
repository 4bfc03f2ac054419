"""A run's fitted functions, as it stores them and as they are read back.

The settings hold the summaries. Each level is a row of numbers: the root mean square errors of y and of z
under the law of X, the shape of its basis, and its coefficients. The row at T is 0, since g is known.
"""

from collections.abc import Sequence

import numpy as np

from bsdelab.arrays import Array
from bsdelab.errors import InputError
from bsdelab.expectations.regression.basis import Basis, Level, Shape, blocks_of, size_of
from bsdelab.expectations.regression.forward import Forward
from bsdelab.expectations.regression.summaries import NEAR_IN_TIME, Summary, summary_from, when_at
from bsdelab.expectations.stored.solution import Record, Sample, Solution, StoredProblem, Values, no_walls

# A point is covered if no summary lies beyond the fit's cloud by more than this share of that one's range.
_BEYOND = 0.5
# Second derivatives are differences of exact first ones, over this share of the cloud's spread.
_STEP = 1e-4
# Above this dimension they are left out, since each point would have d² of them.
_MOST_FOR_HESSIAN = 20


def basis_record(summaries: Sequence[Summary], knots: int) -> dict[str, object]:
    return {"summaries": [each.record() for each in summaries], "knots": knots}


def row_length(summaries: Sequence[Summary], knots: int) -> int:
    return (
        2 + len(summaries) + (4 + knots) * sum(each.count for each in summaries) + size_of(summaries, knots)
    )


def row_of(level: Level, errors: Sequence[float]) -> Array:
    return np.concatenate([errors, *map(np.ravel, level.basis.shape), level.coefficients])


def read(record: Record, problem: StoredProblem, times: Array, solution: Solution) -> "StoredFit":
    if {"drift", "diffusion"} & {*problem.functions}:
        raise InputError(
            "a run by regression cannot be read without its drift and diffusion, which were Python "
            "functions; pass problem="
        )
    return StoredFit(record["stored_basis"], problem, times, solution)


class StoredFit:
    """Linear in t between two levels of one period.

    Its errors are those of the whole fit, and not of one point.
    """

    def __init__(self, basis: Record, problem: StoredProblem, times: Array, solution: Solution) -> None:
        assert solution.coefficients is not None
        self.equation, self.times, self.cloud = problem.equation, times, solution.x
        self.forward, self.walls = Forward(self.equation, has_jumps=False), no_walls(self.equation.d)
        summaries = [summary_from(each, self.equation) for each in basis["summaries"]]
        m = sum(each.count for each in summaries)
        knots = int(basis["knots"])
        self.levels = []
        self.errors = []
        for t, row in zip(times[times < self.equation.T].tolist(), solution.coefficients, strict=False):
            errors, widths, *rest, coefficients = np.split(
                row, np.cumsum([2, len(summaries), m, m, m, m, m * knots])
            )
            shape = Shape(widths, *(each.reshape(m, -1) for each in rest))
            self.levels.append(
                Level(Basis(summaries, when_at(t, self.equation.dates, self.equation.T), shape), coefficients)
            )
            self.errors.append(errors)

    def extent(self, t: float) -> Array:
        x = self.cloud[:, np.abs(self.times - t).argmin()]
        return np.array([x.min(axis=1), x.max(axis=1)])

    def at(self, t: Array, x: Array) -> Sample:
        sample, T = Sample.uncovered(len(x), len(t)), self.equation.T
        for time in np.unique(t).tolist():
            k = min(
                int(np.searchsorted(self.times, time + NEAR_IN_TIME * T, "right")) - 1, len(self.levels) - 1
            )
            is_last = (
                k + 1 == len(self.levels) or self.equation.conditions.date_near(self.times[k + 1]) is not None
            )
            share = 0.0 if is_last else (time - self.times[k]) / (self.times[k + 1] - self.times[k])
            points = np.flatnonzero(t == time)
            for block in (points[each] for each in blocks_of(x[:, points])):
                self._put(sample, block[self._covers(k, x[:, block])], time, k, share, x)
        return sample

    def _covers(self, k: int, x: Array) -> Array:
        basis = self.levels[k].basis
        values, room = basis.standardised(x)[0], _BEYOND * (basis.shape.high - basis.shape.low)
        return np.asarray(
            ((values >= basis.shape.low - room) & (values <= basis.shape.high + room)).all(axis=0)
        )

    def _put(self, sample: Sample, points: Array, t: float, k: int, share: float, x: Array) -> None:
        def fit(x: Array) -> Array:
            parts = ((weight, self.levels[k + j]) for j, weight in enumerate((1 - share, share)) if weight)
            return np.asarray(
                sum(weight * np.vstack(level.basis.at(level.coefficients, x)) for weight, level in parts)
            )

        (d, count), x, spread = (len(x), len(points)), x[:, points], self.cloud[:, k].std(axis=1) + 1e-100
        jet, u_xx = fit(x), np.broadcast_to(np.nan, (d, d, count))
        if d <= _MOST_FOR_HESSIAN:
            u_xx = np.array(
                [(fit(x + shift[:, None]) - jet)[1:] / shift.sum() for shift in np.diag(_STEP * spread)]
            )
        values = Values(jet[0], self.forward.z(t, x, jet[1:]), jet[1:], u_xx)
        (in_y, in_z), errors = self.errors[k], Values.filled(0.0, d, count)
        # An error of z is that of a gradient along the noise, which varies over the cloud's spread.
        in_u_x = in_z / (np.abs(self.forward.z(t, x, np.ones(x.shape))) + 1e-100)
        errors.put(slice(None), Values(in_y, in_z, in_u_x, in_u_x[:, None] / spread[:, None]))
        # No value is withheld for its error, which is stated beside it.
        sample.put(points, values, errors, Values.filled(np.inf, d, count))
