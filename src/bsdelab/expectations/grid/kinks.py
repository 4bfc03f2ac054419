"""Node values for a function with kinks or jumps.

Sampling such a function aliases its high frequencies onto low ones, which diffusion never removes:
the error is of second order at best, and depends on where the kink falls. So each node gets the
function's average against its own interpolation kernel. The averages have the function's moments up
to the order of the stencils, wherever the kink is.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from bsdelab.arrays import Array, Points
from bsdelab.expectations.grid.stencils import lagrange_weights

# ξ ↦ (values, the functions whose zeros are the known kinks)
Sample = Callable[[Points], tuple[Array, list[Array]]]

_DEGREE = 16
_SPLIT = 6
_LEVELS = 18
# With more cells than this, their own samples are as dense as the survey's.
_FEW_CELLS = 400
_SAMPLES_AT_ONCE = 1_000_000
_SAMPLE_BUDGET = 60_000_000

# Clenshaw–Curtis on [0, 1]. Its nodes include the ends, so no kink can hide next to one.
_NODES = (chebyshev.chebpts2(_DEGREE + 1) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
_WEIGHTS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(_DEGREE + 1)]) @ _TO_SERIES


class Unbounded(ArithmeticError):
    """The function has a pole."""


def project(
    sample: Sample, axes: list[Array], half_widths: list[int], importance: Array, tolerance: float
) -> Array:
    shape = tuple(len(axis) for axis in axes)
    nodes = [each.ravel() for each in np.meshgrid(*axes, indexing="ij")]
    values, gaps = sample(nodes)
    averaged = _axes_across_kinks([gap.reshape(shape) for gap in gaps], importance.reshape(shape))
    sampled = [axis for axis in range(len(axes)) if axis not in averaged]
    lines = np.meshgrid(*(axes[axis] for axis in sampled), indexing="ij")
    projector = _Projector(sample, axes, half_widths, float(importance @ np.abs(values)), tolerance)
    result = projector.average(
        {axis: each.ravel() for axis, each in zip(sampled, lines, strict=True)}, averaged
    )
    order = sampled + averaged
    return result.reshape([shape[axis] for axis in order]).transpose(np.argsort(order)).ravel()


def _axes_across_kinks(gaps: Sequence[Array], importance: Array) -> list[int]:
    """The axes to average along, innermost last. One is enough if it crosses every kink steeply."""
    d = importance.ndim
    if d == 1:
        return [0]
    # missed[k, j]: how much of the kinks runs so nearly along axis k that axis j is needed too.
    missed = np.zeros((d, d)) if gaps else 1 - np.eye(d)
    for gap in gaps:
        steepness = np.abs(np.gradient(gap))
        for j in range(d):
            crossed = (np.abs(gap) <= steepness[j]) * importance
            missed[:, j] += [crossed[steepness[j] > 3 * steepness[k]].sum() for k in range(d)]
    lead = int(missed.sum(axis=1).argmin())
    others = [int(j) for j in np.argsort(missed[lead], kind="stable") if missed[lead, j] > 1e-14]
    affordable = int(math.log(_SAMPLE_BUDGET / importance.size, _DEGREE + 1))
    return [*others, lead][-max(affordable, 1) :]


@cache
def kernel_series(p: int) -> Array:
    """Chebyshev coefficients, over one cell, of the kernels of the 2p nodes around it."""
    series: Array = _TO_SERIES @ lagrange_weights(_NODES, p)
    return series


class _Projector:
    def __init__(
        self, sample: Sample, axes: list[Array], half_widths: list[int], size: float, tol: float
    ) -> None:
        self.sample, self.axes, self.half_widths, self.size, self.tol = sample, axes, half_widths, size, tol

    def average(self, fixed: dict[int, Array], along: list[int]) -> Array:
        """Shaped (lines, nodes of the `along` axes), for lines through the `fixed` coordinates."""
        lines = len(next(iter(fixed.values()))) if fixed else 1
        cost = math.prod(len(self.axes[axis]) for axis in along) * (_DEGREE + 1)
        batch = max(_SAMPLES_AT_ONCE // cost, 1)
        parts = []
        for first in range(0, lines, batch):
            some = {axis: values[first : first + batch] for axis, values in fixed.items()}
            parts.append(self._average_batch(some, min(batch, lines - first), along))
        return np.concatenate(parts)

    def _average_batch(self, fixed: dict[int, Array], lines: int, along: list[int]) -> Array:
        N, p = len(self.axes[along[0]]), self.half_widths[along[0]]
        cells = N + 2 * p - 1
        moments = self._moments(fixed, lines, cells, along).reshape(lines, cells, -1, _DEGREE + 1)
        shares = moments @ kernel_series(p)
        # Cell c starts at node c - p, and its share m belongs to node c - 2p + 1 + m.
        total: Array = sum(shares[:, 2 * p - 1 - m : 2 * p - 1 - m + N, :, m] for m in range(2 * p))  # type: ignore[assignment]
        return total.reshape(lines, -1)

    def _moments(self, fixed: dict[int, Array], lines: int, cells: int, along: list[int]) -> Array:
        """Each cell's integrals against the Chebyshev polynomials, on panels that close in on the kinks."""
        nodes, p = self.axes[along[0]], self.half_widths[along[0]]
        spacing = (nodes[-1] - nodes[0]) / (len(nodes) - 1)
        owners, starts, width = np.arange(lines * cells), np.zeros(lines * cells), 1.0
        peaks = np.zeros(len(owners))
        most_panels = 20_000 + 2 * len(owners)
        for level in range(_LEVELS):
            fractions = starts[:, None] + width * _NODES
            xi = {axis: np.repeat(values[owners // cells], _DEGREE + 1) for axis, values in fixed.items()}
            xi[along[0]] = (nodes[0] + spacing * ((owners % cells - p)[:, None] + fractions)).ravel()
            values, switching = self._panel_values(xi, along[1:])
            largest = np.abs(values).max(axis=(1, 2))
            tail = np.abs(values @ _TO_SERIES[-2:].T).max(axis=(1, 2))
            split = (tail * width > self.tol * (largest + self.size)) | (switching & (width > 1e-7))
            # A feature that no formula names has to be met by the samples, which on one line are cheap.
            split |= level == 0 and len(self.axes) == 1 and cells < _FEW_CELLS
            if width > 1e-8:
                np.maximum.at(peaks, owners, largest)
            elif (largest > 1e3 * (peaks[owners] + self.size)).any():
                raise Unbounded
            if level == 0:
                basis = chebyshev.chebvander(2 * _NODES - 1, _DEGREE) * _WEIGHTS[:, None]
                moments: Array = (values * ~split[:, None, None]) @ basis
            else:
                split &= level < _LEVELS - 1 and split.sum() * _SPLIT <= most_panels
                basis = chebyshev.chebvander(2 * fractions[~split] - 1, _DEGREE) * (width * _WEIGHTS[:, None])
                np.add.at(moments, owners[~split], values[~split] @ basis)
            if not split.any():
                break
            width /= _SPLIT
            owners = np.repeat(owners[split], _SPLIT)
            starts = (starts[split, None] + width * np.arange(_SPLIT)).ravel()
        return moments

    def _panel_values(self, xi: dict[int, Array], inner: list[int]) -> tuple[Array, Array]:
        """Values shaped (panels, nodes of the inner axes, quadrature nodes), and where a branch changes."""
        gaps: list[Array] = []
        if inner:
            values = self.average(xi, inner)
        else:
            values, gaps = self.sample([xi[axis] for axis in range(len(xi))])
        panels = len(values) // (_DEGREE + 1)
        switching = np.zeros(panels, dtype=bool)
        for gap in gaps:
            above = (gap > 0).reshape(panels, -1)
            switching |= above.any(axis=1) != above.all(axis=1)
        return values.reshape(panels, _DEGREE + 1, -1).swapaxes(1, 2), switching
