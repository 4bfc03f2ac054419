"""The Lagrange polynomials ℓ_j through given nodes: ℓ_j is 1 on node j, and 0 on the others.

The nodes lie along a last axis, and any leading axes broadcast. Where `used` is given, it picks the nodes
of each polynomial, and ℓ_j is 0 for the rest.
"""

from functools import cache

import numpy as np

from bsdelab.arrays import Array, Mask


def basis(nodes: Array, points: Array, used: Mask | None = None) -> Array:
    """ℓ_j at the points, shaped (..., points, nodes). On a node, the other polynomials are exactly 0."""
    used = np.ones(nodes.shape[-1], dtype=bool) if used is None else used
    gaps = nodes[..., None] - nodes[..., None, :]
    denominators = np.where(used[..., None, :] & (gaps != 0), gaps, 1).prod(axis=-1)
    factors = np.where(used[..., None, :], points[..., None] - nodes[..., None, :], 1)
    # The factors before node j times those after it, which needs no division by a factor that may be 0.
    numerators = np.ones(factors.shape)
    numerators[..., 1:] = factors[..., :-1].cumprod(axis=-1)
    numerators[..., :-1] *= factors[..., :0:-1].cumprod(axis=-1)[..., ::-1]
    return np.asarray(numerators * (used / denominators)[..., None, :])


def integrals(nodes: Array, used: Mask | None = None) -> Array:
    """Of ℓ_j over [0, 1], shaped (..., nodes)."""
    points, weights = gauss_rule((nodes.shape[-1] + 1) // 2)
    return np.asarray(weights @ basis(nodes, points, used))


def differentiation_matrix(nodes: Array) -> Array:
    """Entry [i, j] is the slope of ℓ_j on node i. The nodes lie along one axis."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps
    # A constant has no slope, which decides the diagonal.
    return np.asarray(slopes - np.diag(slopes.sum(axis=1)))


@cache
def gauss_rule(count: int) -> tuple[Array, Array]:
    """The points and the weights of Gauss and Legendre's rule on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2
