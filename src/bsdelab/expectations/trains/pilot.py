"""First guesses from the data: the degrees, and nodes that suit the functions to come."""

import math

import numpy as np

from bsdelab.arrays import Array, finite
from bsdelab.expectations.trains import cores
from bsdelab.expectations.trains.hermite import rule
from bsdelab.expectations.trains.kinks import changes_sign
from bsdelab.expectations.trains.nodes import Nodes, random_samples
from bsdelab.expectations.trains.space import Layout, TrainSpace
from bsdelab.problems.equation import Equation
from bsdelab.problems.forms.variation import Variation
from bsdelab.problems.forward.walk import Frame

# The data are expanded along so many lines for each axis.
_LINES = 3
# Each line has so many of Gauss's points.
_LINE_POINTS = 40
# The mean square of the data is taken over so many points.
_SIZE_POINTS = 256
# Every axis has at least so many polynomials.
_LEAST_DEGREE = 3
# A leading axis has at least so many polynomials, whose points reach 8 standard deviations.
_LEAST_LEADING_DEGREE = 22
# On up to so many axes each has as many, and the data beyond their points are bounded as for a grid.
MOST_AXES_WITH_A_RADIUS = 2
# Data that are polynomials of a lower degree than this get no more. Far points would only add instability.
_MOST_POLYNOMIAL_DEGREE = 8
# They must be so on lines of these widths too, since a driver may fetch data from that many standard
# deviations.
_POLYNOMIAL_WIDTHS = (1.0, 10.0, 100.0)
# A tail under this share of the data is round-off.
_ROUND_OFF = 1e-12
# Counted work of choosing nodes, for each polynomial and each cube of the number of samples.
_CHOICE_WORK = 1e-7


class HermiteTails:
    """`tails[k, p]` is the share of the data, in the root mean square, of degree p or more along axis k."""

    def __init__(self, data: Variation, frame: Frame) -> None:
        self.frame, self.tails = frame, _tails(data, frame, 1.0)
        # A linear equation forgets a terminal kink once it is averaged.
        self.is_averaged = data.equation.is_linear and any(
            own.terminal.switches for own in data.equation.distinct
        )
        self.are_polynomial = all(
            (self.tails if width == 1 else _tails(data, frame, width))[:, _MOST_POLYNOMIAL_DEGREE].max()
            < _ROUND_OFF
            for width in _POLYNOMIAL_WIDTHS
        )

    def degrees(self, error: float, most: int) -> tuple[int, ...]:
        """For a relative error in the mean square, over all axes. Only a leading axis gets over `most`."""
        m, leading = self.frame.m, self.frame.leading
        needed = (self.tails > error / math.sqrt(m)).sum(axis=1)
        # Three lines say little of one axis, so those that are alike get the same.
        needed = np.where(needed >= np.median(needed) - 1, np.maximum(needed, np.median(needed)), needed)
        if self.are_polynomial:
            return tuple(int(each) for each in needed.clip(_LEAST_DEGREE, None if leading else most))
        first = needed[:leading].clip(
            _LEAST_LEADING_DEGREE, _LEAST_LEADING_DEGREE if self.is_averaged else None
        )
        least = _LEAST_LEADING_DEGREE if m <= MOST_AXES_WITH_A_RADIUS else _LEAST_DEGREE
        return tuple(int(each) for each in (*first, *needed[leading:].clip(least, max(most, least))))


def _tails(data: Variation, frame: Frame, width: float) -> Array:
    """On lines that are `width` times as long as Gauss's rule."""
    line, through, tails = rule(_LINE_POINTS), data.normal(_LINES, 3), []
    own_data = [field for own in data.equation.distinct for field in (own.terminal, own.driver)]
    is_own = [field in own_data for field, _ in data.parts]
    sizes = np.sqrt((data.values(data.normal(_SIZE_POINTS, 4))[is_own] ** 2).mean(axis=1))
    for axis in frame.axes.T:
        # Each line has y and z of its own.
        moves = width * line.points[:, None] - axis @ through
        xi = through[:, None] + np.multiply.outer(axis, moves)
        values = data.values(xi.reshape(frame.d, -1), _LINES)[is_own].reshape(-1, _LINE_POINTS, _LINES)
        energy = ((line.coefficients @ values) ** 2).mean(axis=2)
        energy /= np.maximum(sizes**2, energy.sum(axis=1))[:, None] + 1e-300
        tails.append(np.sqrt(np.cumsum(energy.max(axis=0)[::-1])[::-1]))
    return np.array(tails)


class Preview:
    """Trains like those of a run: of y and of f, at T and after one rough step to T/2."""

    def __init__(self, space: TrainSpace) -> None:
        self.space, T = space, space.equation.T
        g = np.array([part.terminal_values for part in space.own_parts])
        at_end = space.fitted(np.concatenate([g, driver_values(space, T, g)]))
        y, f = np.split(space.evaluated(space.conditioned(at_end, T / 2, T / 2), T / 2), 2)
        size, change = (np.abs(each).dot(space.importance).max() for each in (y, f))
        # A stiff driver would overshoot.
        y = y + (min(T / 2, size / change / 2) if size and change else T / 2) * f
        self.levels, self.f = [(T, g), (T / 2, y)], driver_values(space, T / 2, y)
        self.trains = [at_end, space.fitted(np.concatenate([y, self.f]))]

    def misfit(self) -> float:
        """Of the terminal condition, and of the driver over T/2, at the samples."""
        space, T = self.space, self.space.equation.T
        g = np.array([part.sampled_terminal for part in space.own_parts])
        if space.layout.averages and space.frame.leading:
            w = space.root(T) * space.further(T)
            g[:, space.nodes.size :] = [
                part.along_first_axis(w, space.frame.loading @ w) for part in space.own_parts
            ]
        in_g = space.evaluated(self.trains[0], T)[: len(g)] - g
        in_f = space.evaluated(self.trains[1], T / 2)[len(g) :] - self.f
        found = math.sqrt((in_g**2 + (T / 2 * in_f) ** 2)[:, space.samples].mean())
        return found if math.isfinite(found) else math.inf

    def meets_kink(self) -> bool:
        """Whether the samples lie on both sides of a kink or a jump that the driver names."""
        space, where = self.space, self.space.samples
        gaps = [gap for gap in space.equation.driver.switches if gap.depends_on("xyz")]
        states = [(t, space.points(t)[:, where], *_read(space, t, y)) for t, y in self.levels]
        found = ([gap.at(t, x)(y[..., where], z[..., where])[0] for t, x, y, z in states] for gap in gaps)
        return any(changes_sign(np.array(values)) for values in found)


def _read(space: TrainSpace, t: float, y: Array) -> tuple[Array, Array]:
    """y and z as the driver takes them, from y with the axis of unknowns."""
    if space.parts[0] is space:
        return y[0], space.z_from(t, y[0])
    return y, np.array([part.z_from(t, own) for part, own in zip(space.parts, y, strict=True)])


def driver_values(space: TrainSpace, t: float, y: Array) -> Array:
    """0 where the driver is undefined. It has the axis of unknowns, as y has."""
    f, (own_y, z) = space.equation.driver, _read(space, t, y)
    values = f.at(t, space.points(t) if f.depends_on("x") or len(y) > 1 else ())(space.trusted_y(own_y), z)[0]
    return np.broadcast_to(finite(values), y.shape)


def space_for(equation: Equation, frame: Frame, layout: Layout) -> TrainSpace:
    """On nodes that are chosen for a preview, which is itself made on random ones."""
    generator, rules = np.random.default_rng(layout.seed), [rule(degree) for degree in layout.degrees]
    left, right = (random_samples(each, layout.side_samples, generator) for each in (rules, rules[::-1]))
    nodes = Nodes(rules, left, right[::-1])
    if frame.m == 1:
        return TrainSpace(equation, frame, layout, nodes)
    rough = TrainSpace(equation, frame, layout._replace(is_stored=False, is_measured=False, at=()), nodes)
    trains = [finite(core) for core in cores.joined(Preview(rough).trains)]
    chosen = cores.nodes_for(trains, nodes, layout.side_samples, generator)
    space = TrainSpace(equation, frame, layout, chosen)
    space.work_of_choice = rough.work + _CHOICE_WORK * sum(layout.degrees) * layout.side_samples**3
    return space
