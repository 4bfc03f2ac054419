"""Node values for a function with kinks or jumps.

Sampling such a function aliases its high frequencies onto low ones, which diffusion never removes: the error
is of second order at best, and depends on where the kink falls. So node n gets the average

    y_n = ∫ g(ξ) ℓ_n(ξ) dξ / Δ,

where Δ is the spacing, and the kernel ℓ_n is the weight of node n in interpolation on the 2p nearest nodes.
The averages have the function's moments up to the order of the stencils, wherever the kink is. In d > 1 the
integral is nested over the axes that cross a kink. The idea of smoothing the data is that of Kreiss, Thomée
and Widlund, Smoothing of initial data and rates of convergence for parabolic difference equations.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev

from bsdelab.arrays import Array
from bsdelab.expectations.grid.stencils import lagrange_weights, mirrored
from bsdelab.numerics import quadrature
from bsdelab.numerics.quadrature import Sampled

# With this many cells, their own samples are as dense as those of the survey.
_FEW_CELLS = 400
# Lines are averaged in batches of about this many samples, to bound the memory.
_SAMPLES_AT_ONCE = 1_000_000
# No further axis is averaged along if that would take more than this many nodes of the quadrature.
_SAMPLE_BUDGET = 60_000_000
# Adaptive integrals over three axes would take minutes. They take so many midpoints of each cell instead,
# whose error is of second order, and so shows on a finer grid. The numbers differ, so that no diagonal is
# special.
_MIDPOINTS = (5, 6, 7)
# A kink runs nearly along an axis if its gap changes this many times faster along another.
_GRAZING = 3
# Kinks that X meets with less than this probability need no axis of their own.
_NEGLIGIBLE = 1e-14


@cache
def _kernel_series(p: int) -> Array:
    """Chebyshev coefficients, over one cell, of the kernels of the 2p nodes around it."""
    return quadrature.series(lambda fractions: lagrange_weights(fractions, p))


def interpolation(positions: Array, N: int, p: int) -> tuple[Array, Array]:
    """The nodes around each position, which is in cells from node 0, and their ℓ_n there."""
    cells = np.floor(positions)
    weights = chebyshev.chebvander(2 * (positions - cells) - 1, quadrature.DEGREE) @ _kernel_series(p)
    windows = sliding_window_view(mirrored(np.arange(-p, N + p), N), 2 * p)
    return windows[cells.astype(int) + 1], weights


class Interpolant:
    """Σ y_n ℓ_n for y shaped (lines, rows, nodes). Positions are in cells, and node n is at n + p."""

    def __init__(self, y: Array, p: int) -> None:
        N = y.shape[2]
        windows = sliding_window_view(y[..., mirrored(np.arange(1 - 2 * p, N + 2 * p - 1), N)], 2 * p, axis=2)
        # Shaped (rows, lines, cells, terms).
        self.series = np.ascontiguousarray(windows.swapaxes(0, 1)) @ _kernel_series(p).T

    def on_cells(self) -> Array:
        """At the quadrature's samples of every cell of every line."""
        polynomials = chebyshev.chebvander(2 * quadrature.SAMPLES - 1, quadrature.DEGREE)
        return np.asarray((self.series @ polynomials.T).reshape(len(self.series), -1))

    def on_panels(self, lines: Array, positions: Array) -> Array:
        """`positions` is shaped (panels, samples), and each panel lies in one cell of its line."""
        cells = positions[:, positions.shape[1] // 2].astype(int).clip(0, self.series.shape[2] - 1)
        polynomials = chebyshev.chebvander(2 * (positions - cells[:, None]) - 1, quadrature.DEGREE)
        found = np.einsum("rpk,psk->rps", self.series[:, lines, cells], polynomials)
        return np.asarray(found.reshape(len(found), -1))


def averaged_lines(
    sample: Callable[[Array, Array, int], Sampled], lines: int, N: int, p: int, size: float, tolerance: float
) -> Array:
    """The y_n of several functions on one axis.

    `sample` takes each panel's line, the positions, and how often those repeat: at first, once for each line.
    """
    cells, repeats = N + 2 * p - 1, lines

    def on_panels(line: Array, positions: Array) -> Sampled:
        nonlocal repeats
        found, repeats = sample(line, positions[: len(line) // repeats], repeats), 1
        return found

    moments = quadrature.cell_moments(on_panels, (lines, cells), size, tolerance)
    return _on_nodes(np.tensordot(moments, _kernel_series(p), 1), N, p)


def _on_nodes(shares: Array, N: int, p: int) -> Array:
    """Share m of cell c belongs to node c - 2p + 1 + m."""
    total = sum(shares[:, 2 * p - 1 - m : 2 * p - 1 - m + N, :, m] for m in range(2 * p))
    return np.reshape(total, (len(shares), -1))


def averaged(
    sample: Callable[[Array], Sampled],
    axes: list[Array],
    half_widths: list[int],
    importance: Array,
    tolerance: float,
    pole: Exception,
) -> Array:
    """The y_n, flattened. `sample` takes ξ, shaped (d, points).

    `pole` is raised if the function has one. In d = 1 the function is read densely, since it may have
    features that no formula names.
    """
    nodes = np.array(np.meshgrid(*axes, indexing="ij"))
    d, *shape = nodes.shape
    on_nodes = sample(nodes.reshape(d, -1))
    size = float(importance @ np.abs(on_nodes.values))

    def on_lines(through: Array, along: list[int]) -> Array:
        """Shaped (lines, nodes of the axes `along`), for the lines `through` points shaped (d, lines)."""
        (axis, *inner), lines = along, through.shape[1]
        samples = lines * math.prod(shape[k] for k in along) * len(quadrature.SAMPLES)
        if (batches := min(math.ceil(samples / _SAMPLES_AT_ONCE), lines)) > 1:
            return np.concatenate([on_lines(some, along) for some in np.array_split(through, batches, 1)])
        N, p, first, last = shape[axis], half_widths[axis], axes[axis][0], axes[axis][-1]

        def on_panels(line: Array, positions: Array) -> Sampled:
            xi = np.repeat(through[:, line], positions.shape[1], axis=1)
            xi[axis] = first + (last - first) / (N - 1) * (positions.ravel() - p)
            return Sampled(on_lines(xi, inner)) if inner else sample(xi)

        # Cell c starts at node c - p, so that every node has the whole of its kernel.
        cells = (lines, N + 2 * p - 1)
        if is_adaptive:
            is_dense = d == 1 and cells[1] < _FEW_CELLS
            moments = quadrature.cell_moments(on_panels, cells, size, tolerance, is_dense, pole)
            shares = np.tensordot(moments, _kernel_series(p), 1)
        else:
            fractions = np.arange(0.5, _MIDPOINTS[len(inner)]) / _MIDPOINTS[len(inner)]
            line, cell = np.divmod(np.arange(math.prod(cells)), cells[1])
            values = on_panels(line, cell[:, None] + fractions).values.reshape(*cells, len(fractions), -1)
            shares = values.swapaxes(2, 3) @ (lagrange_weights(fractions, p) / len(fractions))
        return _on_nodes(shares, N, p)

    along = [0] if d == 1 else _axes_across_kinks(on_nodes.gaps, importance.reshape(shape))
    is_adaptive = len(along) < len(_MIDPOINTS)
    order = [axis for axis in range(d) if axis not in along] + along
    starts = nodes[(slice(None), *(0 if axis in along else slice(None) for axis in range(d)))]
    found = on_lines(starts.reshape(d, -1), along)
    return found.reshape([shape[axis] for axis in order]).transpose(np.argsort(order)).ravel()


def _axes_across_kinks(gaps: Sequence[Array], importance: Array) -> list[int]:
    """The axes to average along, innermost last. One is enough if it crosses every kink steeply."""
    d = importance.ndim
    # missed[k, j]: how much of the kinks runs so nearly along axis k that axis j is needed too.
    missed = np.zeros((d, d)) if gaps else 1 - np.eye(d)
    for gap in (each.reshape(importance.shape) for each in gaps):
        steepness = np.abs(np.gradient(gap))
        for j in range(d):
            crossed = (np.abs(gap) <= steepness[j]) * importance
            missed[:, j] += [crossed[steepness[j] > _GRAZING * steepness[k]].sum() for k in range(d)]
    lead = int(missed.sum(axis=1).argmin())
    others = [int(j) for j in np.argsort(missed[lead], kind="stable") if missed[lead, j] > _NEGLIGIBLE]
    if len(others) >= 2 and importance.size * math.prod(_MIDPOINTS) <= _SAMPLE_BUDGET:
        return [*others[-2:], lead]
    affordable = int(math.log(_SAMPLE_BUDGET / importance.size, quadrature.DEGREE + 1))
    return [*others, lead][-max(affordable, 1) :]
