"""Three-point differences and cubic interpolation on unequal cells.

A matrix is held as three rows, which multiply each node's left neighbour, the node, and its right neighbour.
"""

from collections.abc import Sequence

import numpy as np

from bsdelab.arrays import Array, Points


def three_point(lengths: Array) -> tuple[Array, Array]:
    """The first and the second difference. On an end, the first is one-sided, and the second is 0."""
    back, ahead = lengths[:-1], lengths[1:]
    first, second = np.zeros((2, 3, len(lengths) + 1))
    first[:, 1:-1] = np.array([-ahead / back, ahead / back - back / ahead, back / ahead]) / (back + ahead)
    second[:, 1:-1] = 2 * np.array([1 / back, -1 / back - 1 / ahead, 1 / ahead]) / (back + ahead)
    first[1:, 0], first[:2, -1] = np.array([-1, 1]) / lengths[0], np.array([-1, 1]) / lengths[-1]
    return first, second


def times(matrix: Array, y: Array, stride: int = 1) -> Array:
    """For a matrix whose rows sum to 0, where neighbours lie `stride` apart.

    Differences of neighbours lose no digits to a large y.
    """
    changes, product = y[stride:] - y[:-stride], np.zeros(len(y))
    np.multiply(matrix[2, :-stride], changes, out=product[:-stride])
    changes *= matrix[0, stride:]
    product[stride:] -= changes
    return product


def interpolated(
    nodes: Sequence[Array], fields: Sequence[Array], x: Points, is_bounded: bool = False
) -> Array:
    """Each flat field on the product of the nodes, by cubics through the nearest. It is flat beyond them.

    If it `is_bounded`, it keeps within the values there, so that doing it again and again lets nothing grow.
    """
    (index, weights), *others = map(cubic_weights, nodes, x)
    for (inner_index, inner_weights), inner in zip(others, nodes[1:], strict=True):
        index = (index[:, None] * len(inner) + inner_index).reshape(-1, *np.shape(x[0]))
        weights = (weights[:, None] * inner_weights).reshape(index.shape)
    near = np.array([field[index] for field in fields])
    found = (near * weights).sum(axis=1)
    return np.asarray(found.clip(near.min(axis=1), near.max(axis=1)) if is_bounded else found)


def cubic_weights(nodes: Array, x: Array) -> tuple[Array, Array]:
    """The four nodes around each x, and Lagrange's weights on them."""
    x = x.clip(nodes[0], nodes[-1])
    index = np.add.outer(np.arange(4), (np.searchsorted(nodes, x) - 2).clip(0, len(nodes) - 4))
    near, weights = nodes[index], np.ones(index.shape)
    for shift in (1, 2, 3):
        others = np.roll(near, shift, axis=0)
        weights *= (x - others) / (near - others)
    return index, weights
