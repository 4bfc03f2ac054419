"""The obstacles on the nodes, some of which lie on a jump of theirs; and what they do between the nodes."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from bsdelab.arrays import Array, Mask, Points
from bsdelab.expectations.fixed_nodes.space import FixedNodes

# An obstacle jumps on a node if its two sides differ by this share of its change over a cell.
_JUMP = 0.1
# A break in its slope is a corner if it is so many times that two nodes away.
_CORNER = 10.0
# One that changes it over a cell by under this share of itself is round-off.
_ROUND_OFF = 1e-9


def on_nodes(space: FixedNodes, t: float, sides: Sequence[Array]) -> tuple[Array, Array]:
    """The least and the greatest Y. `sides` holds, for each axis, the points just beside its nodes."""
    conditions, x = space.equation.conditions, space.points(t)
    lower, upper = (each + np.zeros(space.size) for each in conditions.bounds(t, x, space.needed))
    if all(each.is_formula and not each.switches for each in conditions.obstacles):
        return lower, upper
    found = []
    for k, axis in enumerate(space.axes):
        twice_as_far = (2 * sides[k] - axis.x).clip(*axis.x[[0, -1]])
        points = replaced(x, k, space.spread(k, np.array([sides[k], twice_as_far])))
        lower, upper = (
            np.broadcast_to(each, points[0].shape).reshape(2, 2, *space.shape).swapaxes(2 + k, -1)
            for each in conditions.bounds(t, points, np.broadcast_to(space.needed, points[0].shape))
        )
        found.append(
            [_tighter(side * _limits(*each)).swapaxes(k, -1) for side, each in ((1, lower), (-1, upper))]
        )
    lower, upper = np.max(found, axis=0).reshape(2, -1)
    return lower, -upper


def replaced(x: Points, axis: int, values: Array) -> Points:
    """The points with other values of one coordinate."""
    return np.broadcast_arrays(*x[:axis], values, *x[axis + 1 :])


def _limits(near: Array, twice_as_far: Array) -> Array:
    """On each side of a node. The nearer values alone are off by a slope, which no finer nodes would show."""
    with np.errstate(invalid="ignore"):
        correction = near - twice_as_far
        over_cells = np.abs(np.diff(near, prepend=near[..., :1], append=near[..., -1:]))
        # A jump that falls between the two is no slope.
        is_slope = np.abs(correction) < _JUMP * np.maximum(over_cells[..., 1:], over_cells[..., :-1])
    return np.asarray(near + np.where(is_slope, correction, 0))


def _tighter(sides: Array) -> Array:
    """A lower obstacle on the nodes, from its values to either side.

    At a jump, X touches the higher at once.
    """
    mean: Array = sides.mean(axis=0)
    is_jump = np.abs(sides[1] - sides[0]) > _JUMP * np.abs(np.gradient(mean, axis=-1))
    return np.asarray(np.where(is_jump, sides.max(axis=0), mean))


def corners(space: FixedNodes, bounds: tuple[Array, Array]) -> Mask:
    """Where an obstacle's slope breaks towards Y, on a node or next to it."""
    found = np.zeros(space.shape, dtype=bool)
    for (k, axis), (bound, side) in product(enumerate(space.axes), zip(bounds, (1, -1), strict=True)):
        lines = side * bound.reshape(space.shape).swapaxes(k, -1)
        breaks = np.pad(np.diff(np.diff(lines) / np.diff(axis.x)), ((0, 0), (3, 3)), mode="edge")
        round_off = _ROUND_OFF * np.abs(lines) / np.gradient(axis.x)
        around = np.minimum(np.abs(breaks[:, :-4]), np.abs(breaks[:, 4:])) + round_off
        found.swapaxes(k, -1)[...] |= breaks[:, 2:-2] < -_CORNER * around
    return found.ravel()


def overlooked(space: FixedNodes, axis: int, t: float, y: Array, bounds: tuple[Array, Array]) -> float:
    """How far a rough obstacle passes y halfway between two nodes, times the chance to get there."""

    def halfway(values: Array) -> Array:
        lines = values.reshape(space.shape).swapaxes(axis, 0)
        return np.asarray((lines[1:] + lines[:-1]) / 2)

    conditions, found = space.equation.conditions, 0.0
    for obstacle, side, bound in zip((conditions.lower, conditions.upper), (1, -1), bounds, strict=True):
        if obstacle is not None:
            between = obstacle(t, [halfway(coordinate) for coordinate in space.points(t)])
            excess = np.minimum(side * (between - halfway(y)), side * (between - halfway(bound)))
            found = max(found, float(np.nan_to_num(excess * np.exp(halfway(space.squared_depth) / -2)).max()))
    # The other unknowns in a tied obstacle are only stood in for, so y says nothing of it.
    for obstacle, side in conditions.tied:
        between = obstacle(t, [halfway(coordinate) for coordinate in space.points(t)])
        excess = side * (between - halfway(obstacle(t, space.points(t))))
        found = max(found, float(np.nan_to_num(excess * np.exp(halfway(space.squared_depth) / -2)).max()))
    return found
