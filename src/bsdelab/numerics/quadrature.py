"""Adaptive integrals, cell by cell, of functions of one variable that have kinks or jumps.

The result is each cell's moments ∫ f(u) T_k(2u - 1) du, for u from 0 to 1 across the cell and Chebyshev's
polynomials T_k up to DEGREE. The integral against any smooth weight is their product with its `series`.

Each cell starts as one panel of Gauss and Legendre's rule. A panel is split while the last terms of its
Chebyshev series are too large, or while a known kink lies in it. The cut is made where the secant puts that
kink, so a few levels find it. A kink that is not known is closed in on by quarters. For adaptive quadrature
in general, see Piessens et al., QUADPACK.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bsdelab.arrays import Array, Mask
from bsdelab.numerics.lagrange import gauss_rule

# Of the moments, and of the polynomial that stands for the function on a panel.
DEGREE = 16
# A panel is split into this many parts, half of them on each side of the cut.
_PARTS = 4
# A cell that is split only to be read more densely has this many.
_DENSE_PARTS = 6
# A split at least halves a panel, so after this many it is no wider than 1e-12 of its cell.
_MOST_LEVELS = 40
# Splitting stops once a level has this many rough panels more than there are cells: that is noise.
_MOST_ROUGH = 20_000
# A panel is also read at this share of its width from each end, so that nothing hides beyond its outer nodes.
_INSIDE = 1e-10
# A known kink is followed until its panel is this share of a cell. Two that are closer may be taken for one.
_NARROWEST = 1e-7
# After this many splits a panel is about 1e-8 of its cell, and a bounded function has shown its peak.
_POLE_LEVEL = 13
# Panels narrower than this share of a cell are slivers of round-off, which say nothing of a pole.
_SLIVER = 1e-13
# A function that still grows by this factor after that has a pole.
_POLE_GROWTH = 1e3

# Gauss's nodes on a panel: as many as fix a series of that degree.
_NODES = gauss_rule(DEGREE + 1)[0]
# Their weights, which turn a panel's values into its moments.
_WEIGHTS = gauss_rule(DEGREE + 1)[1]
# Where a panel is read, as shares of its width.
SAMPLES = np.concatenate([[_INSIDE], _NODES, [1 - _INSIDE]])
_ON_SAMPLES = chebyshev.chebvander(2 * SAMPLES - 1, DEGREE)
# These take the samples of a panel to its series, and to what that misses next to the two ends.
_TO_SERIES = np.pad(np.linalg.inv(_ON_SAMPLES[1:-1]), [(0, 0), (1, 1)])
_TO_MISSES = (_ON_SAMPLES @ _TO_SERIES - np.eye(len(SAMPLES)))[[0, -1]]
# A panel's error is about the largest of these: the last two terms, and each miss times the width it spans.
_TO_ERRORS = np.concatenate([_TO_SERIES[-2:], _NODES[0] * _TO_MISSES]).T
# This takes the values at the nodes of a whole cell to its moments.
_TO_MOMENTS = _ON_SAMPLES[1:-1] * _WEIGHTS[:, None]


class Sampled(NamedTuple):
    """A function's values, and its gaps there: the functions whose zeros are its known kinks and jumps."""

    values: Array
    # Every zero of these is looked at, since a narrow window may lie beside it.
    gaps: Sequence[Array] = ()
    # These have noise, and may have any number of zeros. They only say where to cut a panel that is rough.
    noisy_gaps: Sequence[Array] = ()


def series(weights: Callable[[Array], Array]) -> Array:
    """The Chebyshev coefficients of smooth functions on [0, 1]. Points, and degrees, are the first axis."""
    return np.asarray(chebyshev.chebinterpolate(lambda s: weights((s + 1) / 2), DEGREE))  # type: ignore[type-var]


def cell_moments(
    sample: Callable[[Array, Array], Sampled],
    shape: tuple[int, int],
    size: float,
    tolerance: float,
    is_dense: bool = False,
    pole: Exception | None = None,
) -> Array:
    """The moments on a `shape` of (lines, cells), shaped (lines, cells, components, DEGREE + 1).

    `sample` takes each panel's line, and positions shaped (panels, samples); cell k runs from k to k + 1. Its
    values have a last axis of components, if there are several. The `tolerance` is relative to the function
    on a panel plus its typical `size`. If `is_dense`, every cell is split, so that the samples meet
    narrow features. If the function has a pole, `pole` is raised, provided that it is given.
    """
    count = shape[0] * shape[1]
    owners, starts, widths, peaks = np.arange(count), np.zeros(count), np.ones(count), np.zeros(count)
    for level in range(_MOST_LEVELS):
        lines, cells = np.divmod(owners, shape[1])
        fractions = starts[:, None] + widths[:, None] * SAMPLES
        found = sample(lines, cells[:, None] + fractions)
        values = found.values.reshape(*fractions.shape, -1).swapaxes(1, 2)
        largest = np.abs(values[..., 1:-1]).max(axis=(1, 2))
        heights = np.where(widths > _SLIVER, largest, 0)
        if level < _POLE_LEVEL:
            np.maximum.at(peaks, owners, heights)
        elif pole is not None and (heights > _POLE_GROWTH * (peaks[owners] + size)).any():
            raise pole

        gaps = np.array([*found.gaps, *found.noisy_gaps]).reshape(-1, *fractions.shape)
        crossings = np.diff(gaps > 0)
        errors = np.abs(np.tensordot(values, _TO_ERRORS, 1)).max(axis=(1, 2)) * widths
        is_rough = errors > tolerance * (largest + size)
        has_kink = crossings[: len(found.gaps)].any(axis=(0, 2)) & (widths > _NARROWEST)
        splits_all = is_dense and level == 0
        split, parts = is_rough | has_kink | splits_all, _DENSE_PARTS if splits_all else _PARTS
        if level == _MOST_LEVELS - 1 or split.sum() > _MOST_ROUGH + count:
            split[:] = False

        if level == 0:
            moments: Array = np.tensordot(values[..., 1:-1], _TO_MOMENTS, 1)
            moments[split] = 0
        else:
            weighted = values[~split, :, 1:-1] * (widths[~split, None, None] * _WEIGHTS)
            polynomials = chebyshev.chebvander(2 * fractions[~split, 1:-1] - 1, DEGREE)
            np.add.at(moments, owners[~split], weighted @ polynomials)
        if not split.any():
            break
        cut, shares = _first_zero(gaps[:, split], crossings[:, split]), np.linspace(0, 1, parts // 2 + 1)
        edges = widths[split, None] * np.hstack([cut * shares, cut + (1 - cut) * shares[1:]])
        owners = np.repeat(owners[split], parts)
        starts, widths = (starts[split, None] + edges[:, :-1]).ravel(), np.diff(edges).ravel()
    return moments.reshape(*shape, -1, DEGREE + 1)


def _first_zero(gaps: Array, crossings: Mask) -> Array:
    """Of each panel's first gap that has one, by the secant, as a share of the width; else the middle."""
    zeros = np.full(gaps.shape[1], 0.5)
    # Of several assignments to one panel the last holds, so the first crossing goes last.
    gap, panel, k = (index[::-1] for index in np.nonzero(crossings))
    left, right = gaps[gap, panel, k], gaps[gap, panel, k + 1]
    zeros[panel] = SAMPLES[k] + (SAMPLES[k + 1] - SAMPLES[k]) * left / (left - right)
    return np.where(np.isfinite(zeros), zeros, 0.5)[:, None]
