"""The exercise boundary in d = 1: the edges of the region in which an obstacle pushes."""

import math
from collections.abc import Sequence

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.stored.solution import Solution
from bsdelab.problems.equation import Equation
from bsdelab.problems.systems.keys import value_name
from bsdelab.problems.systems.system import place_of

# A region of contact has at least so many nodes in a row. Ripples touch an obstacle on fewer.
_FEWEST_NODES = 4
# A push under this share of y over T is round-off.
_LEAST_PUSH = 1e-7
# A step smears the edge over about σ√h. The fit starts so many of those away, and is twice as long again.
_LAYER = 1.5


def exercise_boundaries(
    equation: Equation, solutions: Sequence[Solution], times: Array, is_sharp: bool
) -> Array:
    """Shaped (unknowns, stored times, edges), in increasing order, and NaN where there are fewer.

    It `is_sharp` if the steps held the obstacle throughout, and so smear nothing.
    """
    steps, found = np.append(np.diff(times), 0) * (not is_sharp), []
    for k, solution in enumerate(solutions):
        assert solution.push is not None
        group, others = place_of(equation, k)
        for i, level in enumerate(zip(times, steps, solution.x[0], solution.y, solution.push, strict=False)):
            inputs = {value_name(slot): solutions[j].y[i] for slot, j in enumerate(others)}
            found.append(sorted(_edges(group.equation, *level, **inputs)))
    count = max(1, *map(len, found))
    return np.reshape(
        [edges + [math.nan] * (count - len(edges)) for edges in found], (len(solutions), -1, count)
    )


def _edges(
    equation: Equation, t: float, h: float, x: Array, y: Array, push: Array, **others: Array
) -> list[float]:
    conditions, found = equation.conditions, list[float]()
    least = _LEAST_PUSH * np.abs(y).mean() / equation.T
    for obstacle, side in conditions.sided:
        changes = np.flatnonzero(np.diff(side * push > least, prepend=False, append=False))
        if not len(changes):
            continue
        gap = np.maximum(side * (y - obstacle(t, [x], **(others if obstacle.reads_others else {}))), 0)
        for first, beyond in changes.reshape(-1, 2).tolist():
            for last, outwards in ((first, -1), (beyond - 1, 1)):
                if beyond - first >= _FEWEST_NODES and 0 <= last + outwards < len(x):
                    sigma = float(equation.entrywise.diffusion[0][0](t, [x[last : last + 1]])[0])
                    found.append(_fitted(x[last::outwards], gap[last::outwards], abs(sigma) * math.sqrt(h)))
    return found


def _fitted(x: Array, gap: Array, layer: float) -> float:
    """From the last node that is pushed, outwards. y leaves the obstacle as the square of the distance."""
    cell = float(x[1] - x[0])
    if not layer and len(x) > 2 and gap[2] <= gap[1]:
        # The obstacle jumps on the last node.
        return float(x[0])
    if not layer and len(x) > 2:
        # At a corner y leaves as the distance itself, and the edge is the last node.
        near, far = np.sqrt(gap[1:3])
        return float(x[1] - np.clip(near / (far - near) * (x[2] - x[1]) / cell, 0, 1) * cell)
    skipped = max(math.ceil(_LAYER * layer / abs(cell)), 2)
    used = slice(skipped, 3 * skipped + 1)
    if len(x) > 3 * skipped and (np.diff(gap[used]) > 0).all():
        # x as a function of the gap's root, read at 0.
        root = np.sqrt(gap[used] / gap[used][-1])
        edge = float(np.linalg.lstsq(np.vander(root, 3), x[used])[0][-1])
        if abs(edge - x[0]) <= skipped * abs(cell):
            return edge
    return float(x[0]) + cell / 2
