"""A stored run of tensor trains: the coefficients of a train at each time, and its values at any x.

A jet holds u and its first and second derivatives in W, row by row. Jets are interpolated in t at a fixed W,
and then turned into derivatives in x. The error in space is what a train of one rank less and a train without
its highest degrees each change.
"""

import math

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.stored.in_time import MARGIN_IN_TIME, TimeStencils
from bsdelab.expectations.stored.solution import (
    Record,
    Sample,
    Solution,
    StoredProblem,
    Values,
    blocks,
    in_x,
    no_walls,
    typical_sizes,
)
from bsdelab.expectations.trains import cores
from bsdelab.expectations.trains.cores import Trains
from bsdelab.problems.forward.walk import Frame

# A train covers so many standard deviations along each of its axes. In all, W may exceed its usual length
# by as many.
_COVER = 3.5
# Second derivatives are differences of exact first ones, over so many standard deviations.
_STEP = 1e-4
# What so many of the highest degrees add is taken as the error: two, since u may be even or odd.
SPARE_DEGREES = 2
# So many points are read at once that their second derivatives are up to this many numbers.
_NUMBERS_AT_ONCE = 1_000_000


def read(record: Record, problem: StoredProblem, times: Array, solution: Solution) -> "StoredTrains":
    return StoredTrains(record["stored_basis"], problem, times, solution)


class StoredTrains:
    def __init__(self, basis: Record, problem: StoredProblem, times: Array, solution: Solution) -> None:
        d, self.T, self.times, self.solution = problem.spec.d, problem.spec.T, times, solution
        assert problem.equation.walk is not None
        self.frame = Frame(
            problem.equation.walk, np.eye(d) if basis["axes"] is None else np.array(basis["axes"])
        )
        self.head_start = float(basis["head_start"])
        self.in_time, self.walls = TimeStencils(times, solution.y), no_walls(d)
        assert solution.coefficients is not None
        ends = np.cumsum([math.prod(shape) for shape in basis["shapes"]])
        parts = zip(np.hsplit(solution.coefficients, ends[:-1]), basis["shapes"], strict=True)
        # Each core has the levels along its first axis.
        self.cores = [part.reshape(len(times), *shape) for part, shape in parts]

    def extent(self, t: float) -> Array:
        return self.frame.walk.extent(t, _COVER * self._root(t))

    def _root(self, t: float) -> float:
        return math.sqrt(self.frame.walk.variance(t, self.head_start))

    def at(self, t: Array, x: Array) -> Sample:
        frame, sample = self.frame, Sample.uncovered(len(x), len(t))
        w = frame.walk.locate(t, x)
        xi = w / [self._root(each) for each in t.tolist()]
        is_near = np.linalg.norm(xi, axis=0) <= math.sqrt(frame.d) + _COVER
        is_covered = is_near & (np.abs(frame.axes.T @ xi) <= _COVER).all(axis=0)
        for time in np.unique(t[is_covered]).tolist():
            weights = self.in_time.weights(np.array([time]))[:, 0]
            used = np.flatnonzero(weights.any(axis=0))
            for points in blocks(np.flatnonzero(is_covered & (t == time)), _NUMBERS_AT_ONCE // frame.d**2):
                jets = [self._jets(level, w[:, points]) for level in used.tolist()]
                (best, *rougher), (with_fewer_levels, *_) = np.tensordot(weights[:, used], jets, 1)
                gaps = [*(best - each for each in rougher), MARGIN_IN_TIME * (best - with_fewer_levels)]
                parts = zip(*(self._in_x(gap, time, x[:, points]) for gap in gaps), strict=True)
                errors = Values(*(np.abs(part).sum(axis=0) for part in parts))
                sample.put(
                    points, self._in_x(best, time, x[:, points]), errors, self._sizes(weights[0].argmax())
                )
        return sample

    def _sizes(self, level: np.intp) -> Values:
        x, y, z = (each[..., [level], :] for each in (self.solution.x, self.solution.y, self.solution.z))
        return typical_sizes(np.abs(y).mean(-1), np.abs(z).mean(-1), y.std(-1), x.std(-1), self.T)

    def _jets(self, level: int, w: Array) -> list[Array]:
        """Those of the train itself, of one with a rank less, and of one without its spare degrees."""
        train = [core[level] for core in self.cores]
        rank = max(max(core.shape[1] for core in train) - 1, 1)
        lower = [core[:, :rank, :, :rank] for core in train]
        coarser = [core[:, :, : max(core.shape[2] - SPARE_DEGREES, 2)] for core in train]
        root = self._root(self.times[level])
        return [self._jet(each, root, w) for each in (train, lower, coarser)]

    def _jet(self, train: Trains, root: float, w: Array) -> Array:
        axes, degrees, (d, count) = self.frame.axes, [core.shape[2] for core in train], w.shape
        xi, m = axes.T @ w / root, self.frame.m
        around = xi[:, None] + _STEP * np.hstack([np.zeros((m, 1)), np.eye(m), -np.eye(m)])[..., None]
        slopes = cores.gradient_at(train, cores.bases_at(around.reshape(m, -1), degrees)).reshape(
            around.shape
        )
        bends = (slopes[:, 1 : m + 1] - slopes[:, m + 1 :]).transpose(2, 0, 1) / (2 * _STEP * root**2)
        y, hessians = cores.values_at(train, cores.bases_at(xi, degrees)), axes @ bends @ axes.T
        return np.vstack([y, axes @ slopes[:, 0] / root, hessians.reshape(count, d * d).T])

    def _in_x(self, jet: Array, t: float, x: Array) -> Values:
        (d, count), walk = x.shape, self.frame.walk
        slopes = jet[1 : 1 + d]
        return in_x(
            walk, x, Values(jet[0], walk.speed(t) * slopes, slopes, jet[1 + d :].reshape(d, d, count))
        )
