"""The laws of the Brownian increments, and the weights H."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import hermite_e, legendre

from bsdelab.arrays import Array
from bsdelab.expectations.grid.stencils import TAIL, folded, kernel_of, symbols


@cache
def gauss_hermite(K: int) -> tuple[Array, Array]:
    """Nodes and probabilities of the law on (K + 1)/2 points that has the first K moments of N(0, 1)."""
    nodes, weights = hermite_e.hermegauss((K + 1) // 2)
    return nodes, weights / weights.sum()


def mean_kernel(K: float, spread: float, N: int, p: int, shift: float = 0.0) -> Array:
    """v ↦ E[v(· + shift + spread·ξ)], in cells. Only the Gaussian law takes a shift."""
    if math.isinf(K) and spread >= 3:
        # The trapezoidal rule is exact to round-off here, and keeps the far tails that growth needs.
        offsets = np.arange(-math.ceil(TAIL * spread), math.ceil(TAIL * spread) + 1) - round(shift)
        density = np.exp((offsets + shift) ** 2 / (-2 * spread**2))
        return folded(offsets, density / density.sum(), N)
    first, squared, _ = symbols(N, p)
    if math.isinf(K):
        change = np.expm1(squared * (spread**2 / -2) + (1j * shift * first if shift else 0))
    else:
        nodes, probabilities = gauss_hermite(int(K))
        change = np.sin(np.sqrt(squared)[:, None] * (spread / 2 * nodes)) ** 2 @ (-2 * probabilities)
    # P - I has round-off in proportion to the step, so that many small steps gather no more than one.
    kernel = kernel_of(change)
    kernel[0] += 1
    return kernel


def slope_kernel(K: float, spread: float, N: int, p: int) -> Array:
    """v ↦ E[ξ v(· + spread·ξ)]/spread, for a finite K."""
    first, second, _ = symbols(N, p)
    nodes, probabilities = gauss_hermite(int(K))
    damping = np.sinc(np.sqrt(second)[:, None] * (spread / np.pi * nodes)) @ (probabilities * nodes**2)
    return kernel_of(1j * first * damping)


def weight_polynomial(m: int, u: Array) -> Array:
    """The polynomial of least degree in B^m: its integral over [0, 1] is 1, and its first m moments 0."""
    k = np.arange(m + 1)
    values: Array = legendre.legval(2 * u - 1, (-1.0) ** k * (2 * k + 1))
    return values
