"""Operators along one axis of a uniform grid, built from their Fourier symbols.

Nodes are cell centres, and a function is continued past each end by its mirror image. That makes it
periodic over 2N cells, so an operator is a circular kernel of that length.
"""

from copy import copy
from functools import lru_cache
from math import ceil, comb, prod, sqrt
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics import lagrange

# Up to so many nodes along its axis, an operator is one dense matrix. Beyond that it is banded.
DENSE_POINTS = 200
# A banded matrix is applied as one block of so many rows, repeated along the axis.
_BLOCK = 48
# A Gaussian kernel ends so many standard deviations out: far, for the sake of solutions that grow.
TAIL = 11


class Symbols(NamedTuple):
    """Centred differences on 2p + 1 points, at the N + 1 frequencies θ, for unit spacing."""

    first: Array  # about θ
    second: Array  # about θ²
    highest: Array  # sin(θ/2)^2p: about the relative error of both


@lru_cache(maxsize=64)
def symbols(N: int, p: int) -> Symbols:
    # Truncated series of arcsin, in the symbol of the three-point second difference.
    theta = np.arange(N + 1) * (np.pi / N)
    powers = (2 * np.sin(theta / 2)[:, None]) ** np.arange(0, 2 * p + 1, 2)
    first = powers[:, :-1] @ [1 / ((2 * k + 1) * comb(2 * k, k)) for k in range(p)]
    second = powers[:, 1:] @ [2 / (k * k * comb(2 * k, k)) for k in range(1, p + 1)]
    return Symbols(np.sin(theta) * first, second, powers[:, -1] / 4.0**p)


def kernel_of(symbol: Array, reach: int | None = None) -> Array:
    """The kernel, with the transform's noise cut from its tails; or cut at its `reach`, if that is known.

    That keeps it local, which a solution that grows by many orders across the grid depends on.
    """
    kernel = np.fft.irfft(symbol)
    if reach is None:
        magnitude = np.abs(kernel[: len(symbol)])
        magnitude[1:] = np.maximum(magnitude[1:], np.abs(kernel[: -len(symbol) : -1]))
        reach = int((magnitude > 2e-16 * magnitude.max()).tobytes().rfind(1))
    kernel[reach + 1 : len(kernel) - max(reach, 0)] = 0
    kernel[0] += symbol[0].real - kernel.sum()
    return kernel


def folded(offsets: Array, weights: Array, N: int) -> Array:
    return np.bincount(offsets % (2 * N), weights, 2 * N)


@lru_cache(maxsize=64)
def first_difference(N: int, p: int) -> Array:
    j = np.arange(1, p + 1)
    weights = (-1.0) ** j / j * np.cumprod((p + 1 - j) / (p + j))
    return folded(np.concatenate([j, -j]), np.concatenate([weights, -weights]), N)


def lagrange_weights(fractions: Array, p: int) -> Array:
    """Weights of the nodes 1 - p .. p that interpolate at each of `fractions`, which lie in [0, 1]."""
    return lagrange.basis(np.arange(1.0 - p, p + 1), fractions)


def mirrored(index: Array, N: int) -> Array:
    index = index % (2 * N)
    inside: Array = np.minimum(index, 2 * N - 1 - index)
    return inside


class Stencil:
    """v ↦ Σ_m kernel[m] v[i - m] along one axis of rows of flattened grid functions.

    `odd` continues v with the opposite sign. The transpose of an odd kernel is its negative, so applied.
    """

    def __init__(self, kernel: Array, shape: tuple[int, ...], axis: int, odd: bool = False) -> None:
        N = self.N = shape[axis]
        self.after = prod(shape[axis + 1 :])
        self.is_dense = N <= DENSE_POINTS
        if self.is_dense:
            toeplitz = _sliding(np.concatenate([kernel[N + 1 :], kernel[:N]]), N - 1, (N, N), -1)
            hankel = _sliding(kernel, 1, (N, N), 1)
            self.matrix = toeplitz - hankel if odd else toeplitz + hankel
            return
        # A banded matrix is one small block, repeated: BLAS is far faster at that than any convolution.
        used = np.flatnonzero(kernel)
        reach = int(np.minimum(used, 2 * N - used).max(initial=0))
        band = np.zeros(2 * (reach + _BLOCK) - 1)
        band[_BLOCK - 1 : _BLOCK + 2 * reach] = kernel[np.arange(-reach, reach + 1)]
        if reach == N:
            band[_BLOCK - 1] = 0
        self.matrix = _sliding(band, _BLOCK - 1 + 2 * reach, (_BLOCK, _BLOCK + 2 * reach), -1).copy()
        index = np.arange(-reach, N + reach + -N % _BLOCK)
        self.index = mirrored(index, N)
        self.signs = np.where(index % (2 * N) < N, 1.0, -1.0) if odd else None

    @property
    def cost(self) -> float:
        """Counted work for each value: a pass over memory, and a row of the matrix."""
        return 2e-9 + (6e-11 if self.is_dense else 1.2e-10) * int(self.matrix.shape[1])

    def along(self, shape: tuple[int, ...], axis: int) -> "Stencil":
        """The same operator on another axis of the same length."""
        twin = copy(self)
        twin.after = prod(shape[axis + 1 :])
        return twin

    def __call__(self, values: Array) -> Array:
        result: Array
        if not self.is_dense:
            result = self._banded(values.reshape(-1, self.N, self.after).swapaxes(1, 2)).swapaxes(1, 2)
        elif self.after == 1:
            result = values.reshape(-1, self.N).dot(self.matrix.T)
        else:
            result = self.matrix @ values.reshape(-1, self.N, self.after)
        return result.reshape(values.shape)

    def _banded(self, lines: Array) -> Array:
        padded = lines.take(self.index, axis=2)
        if self.signs is not None:
            padded *= self.signs
        width, blocks = self.matrix.shape[1], -(-self.N // _BLOCK)
        shape = (lines.shape[0] * lines.shape[1], blocks, width)
        windows: Array = np.ndarray(shape, float, padded, 0, (8 * padded.shape[2], 8 * _BLOCK, 8))
        product: Array = windows.copy().reshape(-1, width).dot(self.matrix.T)
        return product.reshape(*lines.shape[:2], -1)[..., : self.N]


def _sliding(values: Array, corner: int, shape: tuple[int, int], direction: int) -> Array:
    """The view M[i, j] = values[corner + i + direction·j]. numpy's own helpers take longer than a step."""
    return np.ndarray(shape, float, values, 8 * corner, (8, 8 * direction))


class WideGaussian:
    """v ↦ E[v(· + spread·ξ)] on a line, at a cost that does not grow with the spread, which is in cells.

    Half of the variance takes v to every m-th node, and the other half back. Unlike a Fourier transform it
    stays local, which a solution that grows by many orders across the grid depends on.
    """

    # With this spread, in coarse cells, the trapezoidal rule on those is exact to round-off.
    _SPREAD = 2.75
    # From this spread on, it beats a banded matrix.
    LEAST_SPREAD = 2 * _SPREAD
    # Coarse nodes to a block of the two matrices.
    _BLOCK = 16
    cost = 1e-8

    def __init__(self, spread: float, N: int) -> None:
        m, block = int(spread / self._SPREAD), self._BLOCK
        # In coarse cells; a whole number of blocks in all.
        reach = ceil(TAIL * spread / sqrt(2) / m / (block // 2)) * (block // 2)
        self.N, self.width, padding = N, block + 2 * reach, (block + 2 * reach) * m
        weights = np.exp(-(((np.arange((2 * reach + 1) * m) - reach * m - (m - 1) / 2) / spread) ** 2))
        weights = np.concatenate([np.zeros(padding), weights / weights.sum(), np.zeros(padding)])
        self.down = _sliding(weights, padding, (self.width * m, block), -m).copy()
        self.up = m * _sliding(weights, padding + 2 * reach * m, (block * m, self.width), -m).T
        margin = 2 * reach * m
        self.index = mirrored(np.arange(-margin, N + -N % (block * m) + margin), N)

    def __call__(self, rows: Array) -> Array:
        values = rows.take(self.index, axis=1)
        for matrix, stride in ((self.down, self.up.shape[1]), (self.up, self._BLOCK)):
            shape = len(rows), (values.shape[1] - len(matrix)) // stride + 1, len(matrix)
            windows: Array = np.ndarray(shape, float, values, 0, (values.strides[0], 8 * stride, 8))
            values = windows.copy().reshape(-1, len(matrix)).dot(matrix).reshape(len(rows), -1)
        return values[:, : self.N]
