"""A density of marks as a quadrature, by Gauss's rule on panels.

The density need not be integrable at 0. The panels then shrink towards 0 until their jumps are too small to
tell apart, and all that are smaller become one mark, which has their second and third moments.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy

from bsdelab.arrays import Array
from bsdelab.numerics.lagrange import gauss_rule
from bsdelab.numerics.roots import sign_changes
from bsdelab.problems.fields import Blame
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import Step
from bsdelab.problems.jumps.keys import MARK

# The density is looked at on these marks and their negatives. A peak may be a ten-thousandth of its place
# wide.
SCAN = np.concatenate(
    [np.geomspace(1e-12, 1e-3, 2000)[:-1], np.geomspace(1e-3, 1e4, 8000)[:-1], np.geomspace(1e4, 1e30, 3000)]
)
# Each panel has so many points.
POINTS = 8
# Marks whose share of the jumps is under this are left out. That is 13 standard deviations.
_NEGLIGIBLE = 1e-40
# A panel is split until it is right to this share of all the jumps.
_ACCURACY = 1e-14
# In the tails a panel must be right to this share of itself too, since the data may grow as fast as they
# fall.
_ACCURACY_IN_TAILS = 1e-6
# No panel is split more often, which leaves it at the round-off of its ends.
_MOST_SPLITS = 48
# Splitting is given up once more panels than this are rough.
_MOST_PANELS = 4000
# Next to 0, each panel is so many times shorter than the one before.
_SHRINKING = 4.0
# The panels stop shrinking towards 0 at this share of the typical mark.
_SMALLEST = 1e-6
# They also stop once there are so many larger jumps up to T, whose round-off would then add up to 1e-11.
_MOST_JUMPS = 1e5
# The moments of the smaller marks are summed over so many more panels, and then as a geometric series.
_FURTHER_PANELS = 20
# A series whose terms shrink by less than this factor is taken to diverge.
_CONVERGING = 0.99
# The last marks that were looked at may hold this share of the mean size of the jumps.
_LAST_SHARE = 1e-9
# Between two of the first edges, the logarithm of the density changes by no more than about this.
_MOST_CHANGE = 4


class Rule(NamedTuple):
    marks: Array
    weights: Array

    def integral(self, values: Array) -> Array:
        """Over the last axis."""
        return np.asarray(np.einsum("...m,...m->...", values, self.weights))


class Marks:
    """Without a density there is one mark, of weight 1."""

    def __init__(self) -> None:
        # Shaped (2, panels).
        self.panels = np.empty((2, 0))
        self.single = Rule(np.zeros(1), np.ones(1))
        # Whether there are finitely many jumps, and whether their sizes have a finite sum.
        self.is_finite = self.has_finite_variation = True
        self.typical = 0.0

    def density(self, marks: Array) -> Array:
        return np.zeros(marks.shape)

    def rule(self, pieces: Array | int = 1) -> Rule:
        return self.rule_on(*self.cut(pieces))

    def cut(self, pieces: Array | int) -> tuple[Array, Array]:
        """The starts and the widths, with each panel cut into so many pieces."""
        counts = np.broadcast_to(pieces, self.panels.shape[1])
        within = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
        widths = (np.diff(self.panels, axis=0)[0] / counts).repeat(counts)
        return self.panels[0].repeat(counts) + within * widths, widths

    def rule_on(self, starts: Array, widths: Array) -> Rule:
        """The panels are along the last axis. The single marks come last."""
        others = starts.shape[:-1]
        return Rule(
            *(
                np.concatenate([each.reshape(*others, -1), single + np.zeros((*others, 1))], axis=-1)
                for each, single in zip(self._on(starts, widths), self.single, strict=True)
            )
        )

    def _on(self, starts: Array, widths: Array) -> tuple[Array, Array]:
        """With a last axis for the points of each panel."""
        points, weights = gauss_rule(POINTS)
        marks = starts[..., None] + widths[..., None] * points
        return marks, np.abs(widths)[..., None] * weights * self.density(marks)


class DensityMarks(Marks):
    """`length` gives about how far a mark moves X, as a share of X's size. `count` is the rate times T."""

    def __init__(
        self, formula: FormulaField, length: Callable[[Array], Array], count: float, of_size: Blame
    ) -> None:
        super().__init__()
        self.formula, self.length, self.of_size = formula, length, of_size
        factors = sympy.Mul.make_args(formula.expression)
        self._windows = [FormulaField(each, formula.blame) for each in factors if isinstance(each, Step)]
        scans = [side * SCAN for side in (-1, 1)]
        shares = [self._share(scan, self._scanned(scan) * SCAN) for scan in scans]
        if not (greatest := max(map(np.max, shares))) > 0:
            raise formula.blame("is 0 at every J that was tried, from 1e-12 to 1e30 and their negatives")
        self.typical = float(np.concatenate(scans)[np.argmax(shares)])
        edges = [self._first_edges(scan, share / greatest) for scan, share in zip(scans, shares, strict=True)]
        self._total = sum(float(share @ np.gradient(np.log(SCAN))) for share in shares)
        panels, singles = zip(*(self._side(each, count) for each in edges if len(each)), strict=True)
        self.panels = np.sort(np.hstack(panels), axis=0)
        self.single = Rule(*np.reshape([each for some in singles for each in some], (-1, 2)).T)

    def _stated(self, marks: Array) -> Array:
        """A factor such as (J > 0) wins over one that has no value there."""
        values = self.formula(0.0, [marks], **{MARK: marks})
        for window in self._windows:
            values[window(0.0, [marks], **{MARK: marks}) == 0] = 0
        return values

    def density(self, marks: Array) -> Array:
        return np.nan_to_num(self._stated(marks), posinf=0)

    def _scanned(self, scan: Array) -> Array:
        values = self._stated(scan)
        if (is_negative := values < 0).any():
            first = int(np.nan_to_num(np.where(is_negative, values, 0)).argmin())
            raise self.formula.blame(f"is negative, {values[first]:.3g} at J = {scan[first]:.4g}")
        # Once it has fallen to nothing, a part of its formula may overflow.
        is_faulty = ~np.isfinite(values)
        has_ended = np.logical_or.accumulate(values < _NEGLIGIBLE * np.fmax.accumulate(values))
        if (is_faulty := is_faulty & ~has_ended).sum() > 1:
            place = scan[is_faulty][np.abs(np.log(np.abs(scan[is_faulty]))).argmin()]
            raise self.formula.blame(
                f"is undefined at J = {place:.4g}; for one side alone, multiply by (J > 0)"
            )
        return np.nan_to_num(values, posinf=0)

    def _share(self, marks: Array, weights: Array) -> Array:
        """What these add to the variance of X while they are small, and to its mean once they are large."""
        lengths = np.minimum(self.length(marks), 1e300)
        return np.asarray(np.where(weights > 0, weights * lengths * np.minimum(lengths, 1), 0))

    def _first_edges(self, scan: Array, share: Array) -> Array:
        """From 0 outwards: on the density's kinks, around its peaks, and where it ends."""
        if not (kept := np.flatnonzero(share > _NEGLIGIBLE)).size:
            return np.empty(0)
        last = min(kept[-1] + 1, len(scan) - 1)
        is_cut_short = last == len(scan) - 1 or self.density(scan[kept[-1:]]).item() < 1e-200
        if (is_cut_short or self.length(scan[last:][:1]).item() > 1e300) and share[kept[-1]] > _LAST_SHARE:
            raise self.of_size(
                "has no mean under the density, or one that converges too slowly: "
                f"at J = {scan[kept[-1]]:.3g} their product has not died out. A compensated jump needs one"
            )
        logarithms = np.log(np.maximum(self.density(scan[: last + 1]), 1e-300))
        is_small = np.abs(scan[:last]) < abs(self.typical) / _SHRINKING
        matters = share[:last] + share[1 : last + 1] > _NEGLIGIBLE
        changes = np.minimum(np.abs(np.diff(logarithms)), _MOST_CHANGE) * matters
        changes *= ~(is_small & (changes < 0.1))
        marked = np.flatnonzero(np.diff(np.cumsum(changes) // _MOST_CHANGE, prepend=0))
        edges = [0.0, *scan[marked], scan[last]]
        for gap in self.formula.switches:
            edges += sign_changes(lambda J, gap=gap: gap(0.0, [J], **{MARK: J}), scan[: last + 1]).tolist()  # type: ignore[misc]
        return np.asarray(np.sign(scan[0]) * np.unique(np.abs(edges)))

    def _side(self, edges: Array, count: float) -> tuple[Array, list[tuple[float, float]]]:
        """Its panels, and any single mark with its weight."""
        near, far = 0.0, float(edges[1])
        starts, ends, singles = list(edges[1:-1]), list(edges[2:]), []
        while self._is_rough(np.array([near]), np.array([far]), in_mass=True).item():
            larger = self._on(np.array(starts), np.subtract(ends, starts))[1].sum() * count
            if abs(far) < _SMALLEST * abs(self.typical) or larger > _MOST_JUMPS:
                singles = [self._smallest(far)]
                break
            starts.append(far / _SHRINKING)
            ends.append(far)
            far /= _SHRINKING
        else:
            starts.append(near)
            ends.append(far)
        return self._refined(np.array(starts), np.array(ends)), singles

    def _is_rough(self, starts: Array, ends: Array, in_mass: bool = False) -> Array:
        def integral(starts: Array, widths: Array) -> Array:
            marks, weights = self._on(starts, widths)
            return np.asarray((weights if in_mass else self._share(marks, weights)).sum(axis=1))

        half = (ends - starts) / 2
        whole, halves = integral(starts, 2 * half), integral(starts, half) + integral(starts + half, half)
        if in_mass:
            return np.asarray(np.abs(whole - halves) > 100 * _ACCURACY * halves)
        is_far = np.abs(ends) > abs(self.typical)
        allowed = np.minimum(_ACCURACY * self._total, np.where(is_far, _ACCURACY_IN_TAILS * halves, math.inf))
        return np.asarray(np.abs(whole - halves) > allowed + _NEGLIGIBLE * self._total + _ACCURACY * halves)

    def _refined(self, starts: Array, ends: Array) -> Array:
        found = []
        for _ in range(_MOST_SPLITS):
            is_rough = self._is_rough(starts, ends) & (np.abs(ends - starts) > 1e-13 * np.abs(ends))
            found.append(np.array([starts, ends])[:, ~is_rough])
            if not is_rough.any() or is_rough.sum() > _MOST_PANELS:
                break
            starts, ends, middles = starts[is_rough], ends[is_rough], (starts + ends)[is_rough] / 2
            starts, ends = np.append(starts, middles), np.append(middles, ends)
        panels = np.hstack(found)
        widths = np.diff(panels, axis=0)[0]
        marks, weights = self._on(panels[0], widths)
        # A panel that is split down to round-off, and still holds a share, lies on a pole.
        on_pole = self._share(marks, weights).sum(axis=1) * (np.abs(widths) < 1e-12 * np.abs(panels[1]))
        if is_rough.any() or on_pole.max(initial=0) > _LAST_SHARE * self._total:
            place = starts[0] if is_rough.any() else panels[0, on_pole.argmax()]
            raise self.formula.blame(
                f"cannot be integrated near J = {place:.4g}; it may be singular only at 0"
            )
        return panels[:, weights.any(axis=1)]

    def _smallest(self, last: float) -> tuple[float, float]:
        """The mark that stands for those up to `last`, and its weight."""
        longer, shorter = self.length(np.array([last, last / _SHRINKING]))
        # The size goes as this power of the mark. Further in, its formula may be lost in round-off.
        power = round(8 * math.log(longer / shorter, _SHRINKING)) / 8 if longer * shorter > 0 else 1.0
        ends = last * _SHRINKING ** -np.arange(0, _FURTHER_PANELS, 0.5)
        marks, weights = self._on(ends, ends * (_SHRINKING**-0.5 - 1))

        def moment(exponent: float) -> float:
            """Of the mark over `last`."""
            *terms, before, final = (weights * (marks / last) ** exponent).sum(axis=1).tolist()
            ratio = final / before if before else 0.0
            return math.inf if ratio**2 > _CONVERGING else sum(terms) + before + final / (1 - ratio)

        if math.isinf(second := moment(2 * power)):
            raise self.of_size("has a square that is not integrable near J = 0 under the density")
        self.is_finite &= math.isfinite(moment(0))
        self.has_finite_variation &= math.isfinite(moment(power))
        share = moment(2 * power + 1) / second
        return last * share, second / share ** (2 * power)
