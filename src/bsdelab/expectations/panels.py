"""Integrals, cell by cell, of a function of one variable that has kinks or jumps."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Sampled

DEGREE = 16
_MOST_LEVELS, _MOST_PANELS = 40, 20_000
# A panel is also read this far inside its ends, so that nothing hides beyond its outer nodes.
_INSIDE = 1e-10
# Two jumps that are closer than this share of a cell are taken for one.
_NARROWEST = 1e-7

_ROOTS, _WEIGHTS = legendre.leggauss(DEGREE + 1)
_SAMPLES = np.concatenate([[_INSIDE], (_ROOTS + 1) / 2, [1 - _INSIDE]])


def _roughness() -> Array:
    """From the samples to the last two terms of the series, and to what it misses next to each end."""
    to_series = np.pad(np.linalg.inv(legendre.legvander(_ROOTS, DEGREE)), [(0, 0), (1, 1)])
    misses = legendre.legvander(2 * _SAMPLES[[0, -1]] - 1, DEGREE) @ to_series - np.eye(DEGREE + 3)[[0, -1]]
    return np.concatenate([to_series[-2:], _SAMPLES[1] * misses]).T


_ROUGHNESS = _roughness()
_OF_A_CELL = chebyshev.chebvander(_ROOTS, DEGREE) * _WEIGHTS[:, None] / 2


def cell_moments(
    sample: Callable[[Array], Sampled], cells: int, importance: Array, tolerance: float
) -> Array:
    """Each cell's means against the Chebyshev polynomials, shaped (cells, DEGREE + 1).

    `sample` takes positions, in rows that each lie within one cell: cell k has those from k to k + 1.
    The `tolerance` is relative to the function there, plus its mean under the cells' `importance`.
    """
    owners, starts, widths = np.arange(cells), np.zeros(cells), np.ones(cells)
    for level in range(_MOST_LEVELS):
        fractions = starts[:, None] + widths[:, None] * _SAMPLES
        found = sample(owners[:, None] + fractions)
        values = found.values.reshape(fractions.shape)
        largest = np.abs(values).max(axis=1)
        if level == 0:
            size = importance.dot(largest)
        gaps = np.array([*found.in_x, *found.in_y]).reshape(-1, *fractions.shape)
        crosses = (gaps[..., 1:] > 0) != (gaps[..., :-1] > 0)
        split = np.abs(values @ _ROUGHNESS).max(axis=1) * widths > tolerance * (largest + size)
        # Between two samples that agree there may be a window, which only the gaps show.
        split |= (crosses[: len(found.in_x)].any(axis=2).sum(axis=0) > (level > 0)) & (widths > _NARROWEST)
        split &= level < _MOST_LEVELS - 1 and split.sum() < _MOST_PANELS + cells
        if level == 0:
            moments: Array = (values[:, 1:-1] * ~split[:, None]) @ _OF_A_CELL
        else:
            weighted = values[~split, 1:-1] * widths[~split, None] * (_WEIGHTS / 2)
            np.add.at(
                moments, owners[~split], (weighted[:, None] @ polynomials(fractions[~split, 1:-1]))[:, 0]
            )
        if not split.any():
            break
        root = _first_root(gaps[:, split], crosses[:, split])[:, None]
        edges = widths[split, None] * (root * [0, 0.5, 1, 0.5, 0] + [0, 0, 0, 0.5, 1])
        owners = np.repeat(owners[split], 4)
        starts, widths = (starts[split, None] + edges[:, :-1]).ravel(), np.diff(edges).ravel()
    return moments


def polynomials(fractions: Array) -> Array:
    """Chebyshev's, on [0, 1], along a last axis."""
    return np.asarray(np.cos(np.arccos((2 * fractions - 1).clip(-1, 1))[..., None] * np.arange(DEGREE + 1)))


def _first_root(gaps: Array, crosses: Array) -> Array:
    """In each panel, by the secant; its middle if there is none."""
    if not len(gaps):
        return np.full(gaps.shape[1], 0.5)
    panels = np.arange(gaps.shape[1])
    which, k = np.divmod(crosses.swapaxes(0, 1).reshape(len(panels), -1).argmax(axis=1), DEGREE + 2)
    left, right = gaps[which, panels, k], gaps[which, panels, k + 1]
    root = _SAMPLES[k] + (_SAMPLES[k + 1] - _SAMPLES[k]) * left / (left - right)
    return np.where(crosses[which, panels, k] & np.isfinite(root), root, 0.5)
