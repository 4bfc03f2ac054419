"""exp(hL) for a generator that is free of t: as a matrix on a small grid, and as a series on a large one.

The matrix comes by scaling and squaring, of E(h) = exp(hL) - I: Taylor's series gives it for a short step,
and E(2h) = 2 E(h) + E(h)². See Moler and Van Loan, "Nineteen dubious ways to compute the exponential of a
matrix".

The series is for a spectrum near [-ρ, 0]. With a = hρ/2, Bessel's functions I_k and Chebyshev's T_k,

    exp(hL) = e^(-a) [I_0(a) + 2 Σ_k I_k(a) T_k(I + 2L/ρ)].
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import ive

from bsdelab.arrays import Array

# Taylor's series is used up to this h‖L‖.
_TAYLOR_REACH = 1 / 8
# Within its reach, so many terms of Taylor's series leave only round-off.
_TAYLOR_TERMS = 9
# On more nodes than this, a short step sums Taylor's series on the rows, and forms no matrix.
_MANY_NODES = 100
# So many matrices are kept, which are about the halvings of two lengths of step.
_MATRICES_KEPT = 48
# The matrices that are kept hold no more numbers than this.
_NUMBERS_KEPT = 3e7
# Entries under this are dropped, since their products would be subnormal numbers, which are slow.
_UNDERFLOW = 1e-140
# Past this h·ρ a series gains little more, and its terms may grow on complex eigenvalues.
_LONGEST_SERIES = 4000.0
# The spectral radius is only estimated, so a series is made for this many times the estimate.
_RADIUS_MARGIN = 1.05
# After a series has failed, the next is made for this many times its radius.
_RADIUS_GROWTH = 1.1
# A series has failed once a term is so many times the allowed error, for its round-off is then too large.
_LARGEST_TERM = 1e14


def matrices_kept(size: int) -> int:
    return min(_MATRICES_KEPT, int(_NUMBERS_KEPT / size**2))


def _taylor_change(rows: Array, matrix: Array) -> Array:
    """rows·(exp(matrix) - I)."""
    total = term = rows.dot(matrix)
    for k in range(2, _TAYLOR_TERMS + 1):
        term = term.dot(matrix) / k
        total = total + term
    return np.asarray(total)


class MatrixExponential:
    """By squaring, so steps that double share their work. The matrix acts on rows from the right."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.norm = matrix, float(np.abs(matrix).sum(axis=0).max())
        self._changes: dict[float, Array] = {}
        self.products = 0

    def __call__(self, rows: Array, h: float) -> Array:
        is_short = (
            h * self.norm <= _TAYLOR_REACH and h not in self._changes and len(self.matrix) > _MANY_NODES
        )
        return rows + (_taylor_change(rows, h * self.matrix) if is_short else rows.dot(self.change(h)))

    def change(self, h: float) -> Array:
        """exp(hL) - I, whose round-off is in proportion to h."""
        if h not in self._changes:
            if h * self.norm > _TAYLOR_REACH:
                half = self.change(h / 2)
                found, self.products = 2 * half + half.dot(half), self.products + 1
            else:
                found = _taylor_change(np.eye(len(self.matrix)), h * self.matrix)
                self.products += _TAYLOR_TERMS
            if len(self._changes) == matrices_kept(len(self.matrix)):
                del self._changes[next(iter(self._changes))]
            self._changes[h] = np.where(np.abs(found) <= _UNDERFLOW, 0, found)
        return self._changes[h]


class ChebyshevExponential:
    """About √(hρ) terms, if the spectrum lies near [-ρ, 0]. Where the terms show otherwise, h is split."""

    def __init__(self, spectral_radius: float, rtol: float) -> None:
        self.radius, self.rtol = _RADIUS_MARGIN * spectral_radius, rtol
        self.longest = _LONGEST_SERIES / spectral_radius

    def __call__(self, apply: Callable[[Array], Array], rows: Array, h: float, atol: Array) -> Array:
        pieces = math.ceil(h / self.longest)
        while pieces:
            found = self._series(apply, rows, h / pieces, atol + self.rtol * np.abs(rows))
            if found is not None:
                rows, h, pieces = found, h - h / pieces, pieces - 1
            elif h / pieces * self.radius < 1 or not np.isfinite(rows).all():
                return np.full_like(rows, np.nan)
            else:
                pieces *= 2
                self.longest, self.radius = h / pieces * (1 + 1e-9), _RADIUS_GROWTH * self.radius
        return rows

    def _series(self, apply: Callable[[Array], Array], rows: Array, h: float, allowed: Array) -> Array | None:
        weights, scale = _chebyshev_weights(h * self.radius / 2), 4 / self.radius
        before, term = rows, rows + (scale / 2) * apply(rows)
        total = weights[0] * before + weights[1] * term
        for k in range(2, len(weights)):
            # Chebyshev's recurrence, in place.
            following = apply(term)
            following *= scale
            following += term
            following += term
            following -= before
            before, term = term, following
            total += weights[k] * term
            if k % 4 == 0 or k < 8:
                # T_k is 1 on what hardly changes, so the rest of the series is about the last term's.
                rest = float(weights[k + 1 :].sum())
                size = float((np.abs(term) / allowed).max())
                if rest * size <= 1:
                    return np.asarray(total + rest * term)
                if not weights[k] * size <= _LARGEST_TERM:
                    break
        return None


@lru_cache(maxsize=256)
def _chebyshev_weights(a: float) -> Array:
    """Of exp(a(x - 1)) on [-1, 1], until they are under 1e-40."""
    weights: Array = 2 * ive(np.arange(30 + int(14 * math.sqrt(a))), a)
    weights[0] /= 2
    return weights
