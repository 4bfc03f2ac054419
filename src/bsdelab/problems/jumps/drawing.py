"""Jumps on paths.

Each path has a hazard clock for each source: it jumps when the integral of its intensity has used up an
exponential variable. The random numbers of a path's k-th jump depend on the seed, the path and k alone. So
paths that are taken again on other steps meet the same jumps.

Rare marks may be drawn more often than they occur. An intensity is then `added` to each panel of the marks,
and a likelihood ratio takes it out again.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field, shown_point
from bsdelab.problems.forward.process import Process
from bsdelab.problems.jumps.marks import POINTS, Marks, Rule
from bsdelab.problems.jumps.sizes import Size
from bsdelab.problems.jumps.source import JumpSource

# The marks are drawn evenly within about so many cells. Their moments are then right to about 1e-6.
_CELLS = 2**16
# Of infinitely many jumps, about so many of the largest are drawn on a path up to T.
_LARGEST = 500
# A source with more jumps than this on a path would take hours.
_MOST_JUMPS = 20_000
# A path has exploded once its jumps in one step exceed ten times those expected up to T by this many.
_EXPLODING = 2000
# A path that may fail is given up once its jumps in one step exceed twice those expected up to T by this
# many.
_GIVEN_UP = 50
# A message shows so many coordinates of a state.
_SHOWN = 10


class _Cells(NamedTuple):
    """In the order of their marks, so that a slightly different density draws slightly different marks."""

    starts: Array
    widths: Array
    weights: Array
    panels: Array


def _cells_of(marks: Marks, is_drawn: Mask) -> _Cells:
    count, single = marks.panels.shape[1], marks.single
    pieces = max(_CELLS // max(count, 1), 1)
    edges = np.linspace(marks.panels[0], marks.panels[1], pieces + 1, axis=1)
    weights = marks.rule(pieces).weights[: count * pieces * POINTS].reshape(-1, POINTS).sum(axis=1)
    panels = np.append(np.arange(count).repeat(pieces), count + np.arange(len(single.marks)))
    cells = _Cells(
        np.append(edges[:, :-1], single.marks),
        np.append(np.diff(edges), 0 * single.marks),
        np.append(weights, single.weights) * is_drawn[panels],
        panels,
    )
    order = cells.starts.argsort()
    return _Cells(*(each[order] for each in cells))


class Law:
    """What is drawn of one source. Of infinitely many jumps, the small ones are left to `small`."""

    def __init__(self, source: JumpSource, size: Size, T: float) -> None:
        self.source, self.size, marks = source, size, source.marks
        rate = source.typical_rate
        whole = marks.rule()
        singles, panels = len(marks.single.marks), marks.panels.shape[1]
        # Each single mark counts as a panel.
        owners = np.append(np.arange(panels).repeat(POINTS), panels + np.arange(singles))
        masses, is_drawn = np.bincount(owners, whole.weights), np.ones(panels + singles, dtype=bool)
        if not marks.is_finite:
            order = np.argsort(-np.abs(marks.panels).max(axis=0))
            is_drawn[order] = np.cumsum(masses[order]) * (rate or 1) * T <= _LARGEST
            is_drawn[panels:] = False
        self.masses, self.mass = masses * is_drawn, float(masses @ is_drawn)
        # About how far each panel's marks move X, as a share of X's size.
        self.lengths = source.length(np.append(marks.panels.mean(axis=0), marks.single.marks))
        self.rule = Rule(*np.array(whole)[:, is_drawn[owners]])
        # ∫ size ν(dJ) over the marks that are drawn.
        self.mean = size.integral(self.rule)
        self.small = self._with_variance_of(Rule(*np.array(whole)[:, ~is_drawn[owners]]))
        # About how many jumps a path has up to T.
        self.count = rate * self.mass * T
        if self.count > _MOST_JUMPS:
            raise source.rate.blame(
                f"gives a path about {self.count:,.0f} jumps, and at most {_MOST_JUMPS:,} can be drawn. "
                "Write so many as a diffusion"
            )
        self._cells = _cells_of(marks, is_drawn)
        self._cumulative = np.cumsum(self._cells.weights)
        self.added, self._added_cumulative = 0 * masses, 0 * self._cumulative

    def _with_variance_of(self, rule: Rule) -> Rule:
        """A mark on each side of 0, whose weight gives it the variance of all those on that side."""
        found = []
        for marks, weights in (np.array(rule)[:, side * rule.marks > 0] for side in (-1, 1)):
            if (variances := weights * self.source.length(marks) ** 2).any():
                mark = np.average(marks, weights=variances, keepdims=True)
                found.append([mark.item(), variances.sum() / self.source.length(mark).item() ** 2])
        return Rule(*np.reshape(found, (-1, 2)).T)

    def with_added(self, added: Array) -> "Law":
        """With so much more intensity on each panel, wherever the rate is not 0."""
        law, of_panels = copy(self), np.bincount(self._cells.panels, self._cells.weights)
        law.added = added * (of_panels > 0)
        law._added_cumulative = np.cumsum(
            self._cells.weights * (added / (of_panels + 1e-300))[self._cells.panels]
        )
        return law

    def with_added_of(self, other: "Law") -> "Law":
        """That of a slightly different source, whose panels may differ, on the same marks."""
        cells, own = other._cells, self._cells
        so_far = np.interp(own.starts + own.widths, cells.starts + cells.widths, other._added_cumulative)
        return self.with_added(np.bincount(own.panels, np.diff(so_far, prepend=0)))

    def intensities(self, rates: Array) -> Array:
        return np.asarray(rates * self.mass + self.added.sum() * (rates > 0))

    def drawn(self, rates: Array, uniforms: Array) -> tuple[Array, Array, Array]:
        """The marks, their panels and their likelihood ratios, from three rows of uniform numbers."""
        which, where, within = uniforms
        cells = np.searchsorted(self._cumulative, where * self._cumulative[-1])
        is_added = which * self.intensities(rates) > rates * self.mass
        cells[is_added] = np.searchsorted(
            self._added_cumulative, where[is_added] * self._added_cumulative[-1]
        )
        panels = self._cells.panels[cells]
        natural = rates * self.masses[panels]
        marks = self._cells.starts[cells] + within * self._cells.widths[cells]
        return marks, panels, natural / (natural + self.added[panels])

    def rates(self, t: float, x: Array) -> Array:
        """Unchecked, since they are also read where X does not go."""
        return np.maximum(self.source.rate(t, x), 0)

    def small_noises(self, t: float, x: Array) -> list[Array]:
        """The small jumps as further columns of the diffusion."""
        return [
            self.size.at(t, x, np.array(mark)) * np.sqrt(weight * self.rates(t, x))
            for mark, weight in zip(*self.small, strict=True)
        ]


def laws_of(equation: Equation) -> list[Law]:
    return [
        Law(source, Size(equation.spec, k, source.blame), equation.T)
        for k, source in enumerate(equation.process.jumps)
    ]


def drift_between_jumps(process: Process, laws: Sequence[Law], t: float, x: Array) -> Array:
    drift = process.drift_at(t, x)
    for law in laws:
        drift = drift - law.rates(t, x) * law.mean(t, x)
    return drift


def check_no_ties(fields: Sequence[Field], t: float, x: Array) -> None:
    """A comparison is 1/2 where its sides are equal.

    A diffusion never stays there, but after a jump X may.
    """
    for field in fields:
        for gap in field.with_switches_as_inputs(False).jumps.values():
            if not gap.reads_others and (is_tied := gap(t, x) == 0).any():
                place = shown_point(x[:_SHOWN, is_tied.argmax()])
                raise field.blame(
                    f"has a comparison whose sides are equal at x = {place}, where X may rest between jumps. "
                    "Move its threshold off that value, as in (x > 1e-9)"
                )


class Drawn(NamedTuple):
    """The jumps of one source over one step."""

    law: Law
    # For each jump: its path, its mark, that one's panel, and its likelihood ratio.
    paths: Array
    marks: Array
    panels: Array
    ratios: Array
    # For each path: the integral of the rate over time, and that of the intensity that was added.
    exposure: Array
    added: Array

    def joined(self, later: "Drawn") -> "Drawn":
        return Drawn(
            self.law,
            np.append(self.paths, later.paths),
            np.append(self.marks, later.marks),
            np.append(self.panels, later.panels),
            np.append(self.ratios, later.ratios),
            self.exposure + later.exposure,
            self.added + later.added,
        )

    @property
    def log_ratio(self) -> Array:
        """For each path."""
        return np.asarray(self.added + np.bincount(self.paths, np.log(self.ratios), len(self.added)))


def _mixed(keys: Array) -> Array:
    """SplitMix64's output function. See Steele, Lea and Flood, "Fast splittable pseudorandom number
    generators"."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(keys ^ (keys >> np.uint64(31)))


def _next_uniforms(keys: Any, rows: int) -> tuple[Array, Array]:
    """So many rows, in (0, 1), from the generator of each path; and the generators' next keys."""
    keys = keys + np.arange(1, rows + 1, dtype=np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    return ((_mixed(keys) >> np.uint64(12)) + 0.5) / 2**52, keys[-1]


class Clocks:
    """Of so many paths. If they `may_fail`, a jump that has no value leaves NaN, and is no error."""

    def __init__(
        self, laws: Sequence[Law], count: int, generator: np.random.Generator, may_fail: bool = False
    ) -> None:
        self.laws, self.may_fail = laws, may_fail
        self._keys = generator.integers(2**64, size=(len(laws), count), dtype=np.uint64)
        # The hazard that is left until the next jump.
        self._left = generator.standard_exponential((len(laws), count))
        self._seed = int(generator.integers(2**62)) if laws else 0

    def next_seed(self) -> int:
        """For what a caller draws beside the jumps."""
        self._seed += 1
        return self._seed

    def copy(self) -> "Clocks":
        clocks = copy(self)
        clocks._keys, clocks._left = self._keys.copy(), self._left.copy()
        return clocks

    def jumped(
        self,
        t: float,
        h: float | Array,
        x: Array,
        inside: Callable[[Array], Array],
        has_stopped: Callable[[Array], Mask] | None = None,
    ) -> tuple[Array, list[Drawn]]:
        """X after a time h around t in which it only jumps. Its formulas are read `inside` its walls."""
        found, x = [], x.copy() if self.laws else x
        for law, keys, left in zip(self.laws, self._keys, self._left, strict=True):
            paths, time = np.arange(len(left)), np.broadcast_to(h, len(left))
            exposure, added = np.zeros((2, len(left)))
            rounds: list[tuple[Array, ...]] = []
            here = inside(x)
            most = _GIVEN_UP + 2 * law.count if self.may_fail else _EXPLODING + 10 * law.count
            while paths.size and len(rounds) < most:
                rates = self._rates(law, t, here, has_stopped)
                intensities = law.intensities(rates)
                jumps = left[paths] < intensities * time
                spent = np.where(jumps, left[paths] / intensities, time)
                exposure[paths] += spent * rates
                added[paths] += spent * law.added.sum() * (rates > 0)
                left[paths] -= spent * intensities
                paths, time = paths[jumps], (time - spent)[jumps]
                uniforms, keys[paths] = _next_uniforms(keys[paths], 4)
                left[paths] = -np.log(uniforms[0])
                rounds.append((paths, *(drawn := law.drawn(rates[jumps], uniforms[1:]))))
                if paths.size:
                    x[:, paths] += self._sizes(law, t, here[:, jumps], drawn[0])
                    here = inside(x[:, paths])
            if paths.size and not self.may_fail:
                raise law.source.rate.blame(
                    f"grows without bound at about t = {t:.4g}, where the process goes"
                )
            x[:, paths] = np.nan
            jumped, marks, panels, ratios = map(np.concatenate, zip(*rounds, strict=True))
            found.append(Drawn(law, jumped, marks, panels, ratios, exposure, added))
        return x, found

    def _rates(self, law: Law, t: float, x: Array, has_stopped: Callable[[Array], Mask] | None) -> Array:
        if self.may_fail:
            return np.nan_to_num(law.rates(t, x), posinf=0)
        goes_on = np.asarray(np.isfinite(x).all(axis=0) & ~(has_stopped(x) if has_stopped else np.False_))
        return np.asarray(law.source.rates(t, x, goes_on) * goes_on)

    def _sizes(self, law: Law, t: float, x: Array, marks: Array) -> Array:
        sizes = law.size.at(t, x, marks)
        if not (self.may_fail or (is_finite := np.isfinite(sizes).all(axis=0)).all()):
            raise law.source.blame(
                f"is undefined or overflows at about t = {t:.4g}, J = {marks[is_finite.argmin()]:.4g}, "
                "where the process goes"
            )
        return sizes
