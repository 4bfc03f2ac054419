"""Polynomials in the indices s of a box of stored nodes, for x as well as for y and z.

A grid is uniform in its chart's coordinates, and the indices stand for those. Newton's method solves
x(s) = x, and the chain rule turns derivatives in s into derivatives in x. Stencils of growing width, the
rungs, are each compared with the one before, which gives the error.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.stored.solution import blocks
from bsdelab.numerics import lagrange

# The nodes of a stencil along each axis, in d = 1, 2, 3 and above, from the lowest rung to the highest.
_WIDTHS = ((4, 6, 8, 12, 16, 22), (4, 6, 8, 12, 16), (4, 6, 8, 10), (4, 5, 6))
# No wider stencil is tried once two agree to this share of the largest value in them.
_ENOUGH = 1e-10
# Newton's method for the indices takes at most so many iterations.
_ITERATIONS = 60
# Newton's method has arrived once a step is shorter than this many cells.
_ARRIVED = 1e-6
# Where the nodes span less than this share of x's own size, they say nothing of a derivative.
_FLAT = 1e-11
# The stencils of so many points are gathered at once that they hold up to this many numbers.
_NUMBERS_AT_ONCE = 2_000_000


class Jet(NamedTuple):
    """Fields and derivatives, shaped (points, fields), (points, fields, d) and (points, fields, d, d)."""

    value: Array
    slope: Array
    bend: Array

    def take(self, where: Mask | Array) -> "Jet":
        return Jet(*(part[where] for part in self))


class Levels:
    """`data` is shaped (levels, nodes, fields), with x as the first d fields. Each point names its level."""

    def __init__(self, data: Array, shape: tuple[int, ...]) -> None:
        self.data, self.shape, self.d = data, shape, len(shape)
        widths = _WIDTHS[min(self.d, len(_WIDTHS)) - 1]
        # An axis with few nodes still gains one at each rung, or nothing would be checked along it.
        self.rungs = [
            [min(width, max(N - (len(widths) - 1 - rung), min(N, 2))) for N in shape]
            for rung, width in enumerate(widths)
        ]

    def locate(self, level: Array, x: Array, ends: Array) -> tuple[Array, Mask]:
        """The indices of x, which is shaped (points, d); and whether they lie between the `ends`."""
        s, is_inside = np.tile(ends.mean(axis=0), (len(x), 1)), np.zeros(len(x), dtype=bool)
        longest = np.maximum(np.ptp(ends, axis=0) / 4, 1)
        # The narrow stencil is cheap, and leaves the next little to do.
        for widths in self.rungs[0], self.rungs[2]:
            active = np.arange(len(x))
            for _ in range(_ITERATIONS):
                here = self.jet(level[active], s[active], widths, self.d)
                missing, cells = x[active] - here.value, np.abs(here.slope).sum(axis=2)
                step = np.einsum("nak,nk->na", _inverse(here, is_strict=False), missing)
                step /= np.maximum(np.abs(step / longest).max(axis=1, keepdims=True), 1)
                moved = np.clip(s[active] + step, *ends)
                room = 10 * _ARRIVED * cells + _FLAT * np.abs(here.value)
                is_inside[active] = (np.abs(missing) <= room).all(axis=1)
                is_moving, s[active] = np.abs(moved - s[active]).max(axis=1) > _ARRIVED, moved
                if not (active := active[is_moving]).size:
                    break
        return s, is_inside

    def interpolate(self, level: Array, s: Array, x: Array) -> tuple[Jet, Jet]:
        """The other fields as functions of x, and their errors, from the stencils that agree best."""
        last, _ = self._in_x(level, s, x, self.rungs[0])
        best, errors = (Jet(*(part + fill for part in last)) for fill in (0, math.inf))
        active, before = np.arange(len(x)), np.zeros(len(x))
        for rung, widths in enumerate(self.rungs[1:]):
            found, cells = self._in_x(level[active], s[active], x[active], widths)
            gaps = _gaps(found, last, cells)
            gap = gaps.value[:, 0]
            # Where the gaps shrink slowly, as at a kink, about `width` of them are still to come.
            margin = np.fmax(max(widths) * np.fmin(gap / before, 1), 1)
            is_better = (margin * gap < errors.value[active, 0]) | (rung == 0)
            for kept, new, error, part in zip(best, found, errors, gaps, strict=True):
                kept[active[is_better]] = new[is_better]
                # A narrow stencil may stop just short of a kink, among the ripples that it leaves.
                error[active] = np.where(is_better, margin * part.T, np.maximum(error[active], part).T).T
            goes_on = is_better & (gap > _ENOUGH * np.abs(found.value[:, 0]))
            active, last, before = active[goes_on], found.take(goes_on), gap[goes_on]
        return best, errors

    def _in_x(self, level: Array, s: Array, x: Array, widths: Sequence[int]) -> tuple[Jet, Array]:
        """By the chain rule; and the length of a cell along each coordinate."""
        both = self.jet(level, s, widths, self.data.shape[2])
        chart, fields = (Jet(*(part[:, k] for part in both)) for k in (slice(self.d), slice(self.d, None)))
        inverse = _inverse(chart, is_strict=True)
        slope = fields.slope @ inverse
        bend = fields.bend - np.einsum("nfk,nkab->nfab", slope, chart.bend)
        bend = inverse.swapaxes(1, 2)[:, None] @ bend @ inverse[:, None]
        # Each stencil puts x at slightly other indices.
        missing = (x - chart.value)[:, None]
        value = fields.value + np.nan_to_num((slope * missing).sum(axis=2))
        slope = slope + (bend * missing[:, None]).sum(axis=3)
        return Jet(value, slope, bend), np.linalg.norm(chart.slope, axis=2)

    def jet(self, level: Array, s: Array, widths: Sequence[int], fields: int) -> Jet:
        """Of the first fields, with derivatives in the indices."""
        parts = [
            self._jet(level[points], s[points], widths, fields)
            for points in blocks(np.arange(len(s)), _NUMBERS_AT_ONCE // (math.prod(widths) * fields))
        ]
        return Jet(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def _jet(self, level: Array, s: Array, widths: Sequence[int], fields: int) -> Jet:
        count, nodes, weights = len(s), level[:, None], []
        for N, width, index in zip(self.shape, widths, s.T, strict=True):
            first = np.clip(np.floor(index + 1 - width / 2).astype(int), 0, N - width)
            nodes = (nodes[:, :, None] * N + first[:, None, None] + np.arange(width)).reshape(
                count, nodes.shape[1] * width
            )
            basis = lagrange.basis(np.arange(float(width)), index - first)
            weights.append((basis @ _derivatives(width)).reshape(count, 3, width))
        patch = self.data.reshape(-1, self.data.shape[2])[nodes, :fields]
        # Each axis in turn gives way to the orders 0 to 2 of the derivative along it.
        for axis, (width, weight) in enumerate(zip(widths, weights, strict=True)):
            patch = weight[:, None] @ patch.reshape(
                count, 3**axis, width, math.prod(widths[axis + 1 :]) * fields
            )
        patch = patch.reshape(count, 3**self.d, fields).swapaxes(1, 2)
        once = 3 ** np.arange(self.d)[::-1]
        return Jet(patch[..., 0], patch[..., once], patch[..., once[:, None] + once])


@cache
def _derivatives(width: int) -> Array:
    """Side by side, the matrices that take values on so many nodes to their derivatives of orders 0 to 2."""
    slopes = lagrange.differentiation_matrix(np.arange(float(width)))
    return np.hstack([np.eye(width), slopes, slopes @ slopes])


def _inverse(chart: Jet, is_strict: bool) -> Array:
    """Of ∂x/∂s. Where the nodes fill no volume, as with a singular diffusion: NaN, or the least squares."""
    cells = np.linalg.norm(chart.slope, axis=2)
    cells = np.where(cells > _FLAT * np.abs(chart.value), cells, np.inf)
    scaled = chart.slope / cells[:, :, None]
    is_regular = np.abs(np.linalg.det(scaled)) > math.sqrt(_FLAT)
    inverse = np.full_like(scaled, np.nan)
    inverse[is_regular] = np.linalg.inv(scaled[is_regular])
    if not is_strict and not is_regular.all():
        inverse[~is_regular] = np.linalg.pinv(scaled[~is_regular], rcond=math.sqrt(_FLAT))
    return np.asarray(inverse / cells[:, None])


def _gaps(ours: Jet, theirs: Jet, cells: Array) -> Jet:
    """Stencils differ by a wave as short as the cells. Where it has a zero, its slope shows its height."""
    value, slope, bend = (np.abs(a - b) for a, b in zip(ours, theirs, strict=True))
    length = cells[:, None] / math.pi
    of_slope = np.maximum(slope, (bend * length[:, None]).max(axis=3))
    of_bend = np.maximum(bend, slope[..., None] / length[:, None])
    return Jet(np.fmax(value, (of_slope * length).max(axis=2)), of_slope, of_bend)
