"""A stored run on a grid along a few directions. The grid is read in w, and the chain rule gives the rest."""

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.grid.stored import Box
from bsdelab.expectations.stored.solution import (
    Record,
    Sample,
    Solution,
    StoredProblem,
    Values,
    in_x,
    no_walls,
)
from bsdelab.problems.forward.walk import Frame

# `extent` reports so many standard deviations of each coordinate. Across the directions, any x is covered.
_EXTENT = 4.0


def read(record: Record, problem: StoredProblem, times: Array, solution: Solution) -> "AlongDirections":
    assert problem.equation.walk is not None
    frame = Frame(problem.equation.walk, np.array(record["directions"]))
    return AlongDirections(frame, times, solution, problem.spec.T)


class AlongDirections:
    def __init__(self, frame: Frame, times: Array, solution: Solution, T: float) -> None:
        self.frame, self.times, self.walls, self.T = frame, times, no_walls(frame.d), T
        w = np.stack([frame.locate(t, solution.x[:, k]) for k, t in enumerate(times.tolist())], axis=1)
        self.box = Box(times, solution._replace(x=w, z=np.tensordot(frame.axes.T, solution.z, 1)), T, [])

    def extent(self, t: float) -> Array:
        return self.frame.walk.extent(t, _EXTENT * np.sqrt(self.T))

    def at(self, t: Array, x: Array) -> Sample:
        axes, w = self.frame.axes, self.frame.locate(t, x)
        *found, is_covered = self.box.at(t, np.nan_to_num(w))

        def whole(part: Values) -> Values:
            bends = np.einsum("ka,abn,lb->kln", axes, part.u_xx, axes)
            return in_x(self.frame.walk, x, Values(part.y, axes @ part.z, axes @ part.u_x, bends))

        values, errors, sizes = map(whole, found)
        sample, is_covered = Sample.uncovered(len(x), len(t)), is_covered & np.isfinite(w).all(axis=0)
        for ours, theirs in zip(sample[:3], (values, map(np.abs, errors), map(np.abs, sizes)), strict=True):
            ours.put(is_covered, Values(*(each[..., is_covered] for each in theirs)))
        sample.is_covered[:] = is_covered
        return sample
