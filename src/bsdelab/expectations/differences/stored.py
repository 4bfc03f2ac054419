"""A stored run of differences. Its nodes lie on a smooth curve in their index, as a grid's do."""

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.grid.stored import Box
from bsdelab.expectations.stored.solution import Record, Solution, StoredProblem


def read(record: Record, problem: StoredProblem, times: Array, solution: Solution) -> Box:
    box = Box(times, solution, problem.spec.T, [])
    for side, (wall, last) in enumerate(zip(record["mesh"]["ends"], box.extent(0.0)[:, 0], strict=True)):
        if wall is not None and np.isclose(wall, last, rtol=1e-9, atol=1e-12):
            box.walls[side] = last
    return box
