"""First guesses from the data: the frame, the degrees, and nodes that suit the functions to come."""

import math
from functools import cached_property

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.trains import cores
from bsdelab.expectations.trains.cores import Trains
from bsdelab.expectations.trains.frame import Data, Frame
from bsdelab.expectations.trains.hermite import rule
from bsdelab.expectations.trains.nodes import Nodes, random_samples
from bsdelab.expectations.trains.space import Layout, TrainSpace
from bsdelab.problems.equation import Equation

# Spectra are taken along so many lines for each axis, on so many of Gauss's points.
_LINES, _LINE_POINTS = 3, 40
# The fewest polynomials on an axis. On one that leads there are enough to reach 8 standard deviations.
_LEAST_DEGREE, _LEAST_LEADING = 3, 22
# Counted work of choosing nodes, for each polynomial and each cube of the number of samples.
_CHOICE_WORK = 1e-7


class Spectra:
    """Of the data along each axis of a frame, in Hermite's polynomials."""

    def __init__(self, data: Data, frame: Frame) -> None:
        self.frame, line, tails = frame, rule(_LINE_POINTS), []
        # A linear equation forgets a terminal kink once it is averaged.
        self.is_averaged = data.equation.is_linear and bool(data.equation.terminal.switches)
        through = data.normal(_LINES, 3)
        is_own = [field in (data.equation.terminal, data.equation.driver) for field, _ in data.parts]
        sizes = np.sqrt((data.values(data.normal(256, 4))[is_own] ** 2).mean(axis=1))
        for axis in frame.axes.T:
            # Each line has y and z of its own.
            moves = line.points[:, None] - axis @ through
            xi = through[:, None] + np.multiply.outer(axis, moves)
            values = data.values(xi.reshape(frame.d, -1), _LINES)[is_own].reshape(-1, _LINE_POINTS, _LINES)
            energy = ((line.coefficients @ values) ** 2).mean(axis=2)
            energy /= np.maximum(sizes**2, energy.sum(axis=1))[:, None] + 1e-300
            tails.append(np.sqrt(np.cumsum(energy.max(axis=0)[::-1])[::-1]))
        self.tails = np.array(tails)

    def degrees(self, error: float, most: int) -> tuple[int, ...]:
        """For a relative error in the mean square, over all axes. Only a leading axis gets over `most`."""
        m, leading = self.frame.m, self.frame.leading
        needed = (self.tails > error / math.sqrt(m)).sum(axis=1)
        # Three lines say little of one axis, so those that are alike get the same.
        needed = np.where(needed >= np.median(needed) - 1, np.maximum(needed, np.median(needed)), needed)
        first = np.maximum(needed[:leading] * (not self.is_averaged), _LEAST_LEADING)
        return tuple(int(each) for each in (*first, *needed[leading:].clip(_LEAST_DEGREE, most)))


class Preview:
    """Trains like those of a run: of y and of f, at T and after one rough step to T/2."""

    def __init__(self, space: TrainSpace) -> None:
        self.space, T = space, space.equation.T
        y = space.terminal_values
        self.levels = [(T, y)]
        f = driver_values(space, T, y)
        self.trains = [space.fitted(np.array([y, f]))]
        y, f = space.evaluated(space.conditioned(self.trains[0], T / 2, T / 2), T / 2)
        size, change = (space.importance.dot(np.abs(each)) for each in (y, f))
        # A stiff driver would overshoot.
        y = y + (min(T / 2, size / change / 2) if size and change else T / 2) * f
        self.rows = np.array([y, driver_values(space, T / 2, y)])
        self.trains.append(space.fitted(self.rows))
        self.levels.append((T / 2, y))

    @property
    def all(self) -> Trains:
        return [np.nan_to_num(core, posinf=0, neginf=0) for core in cores.joined(self.trains)]

    @cached_property
    def misfit(self) -> float:
        """Of the terminal condition, and of the driver over T/2, at the samples."""
        space, T = self.space, self.space.equation.T
        g = space.sampled_terminal.copy()
        if space.layout.averages and space.frame.leading:
            w = space.root(T) * space.further(T)
            g[space.nodes.size :] = space.along_first_axis(w, space.frame.loading @ w)
        in_g = space.evaluated(self.trains[0], T)[0] - g
        in_f = space.evaluated(self.trains[1], T / 2)[1] - self.rows[1]
        found = math.sqrt((in_g[space.samples] ** 2 + (T / 2 * in_f[space.samples]) ** 2).mean())
        return found if math.isfinite(found) else math.inf

    def meets_kink(self) -> bool:
        """Whether the samples lie on both sides of a kink or a jump that the driver names."""
        space, gaps = (
            self.space,
            [gap for gap in self.space.equation.driver.switches if gap.depends_on("xyz")],
        )
        signs = []
        for t, y in self.levels if gaps else ():
            x, z = space.points(t)[:, space.samples], space.z_from(t, y)[:, space.samples]
            signs.append([gap(t, x, y[space.samples], z) > 0 for gap in gaps])
        return bool(signs) and bool((np.any(signs, axis=(0, 2)) & ~np.all(signs, axis=(0, 2))).any())


def driver_values(space: TrainSpace, t: float, y: Array) -> Array:
    """0 where the driver is undefined."""
    f = space.equation.driver
    values = f.at(t, space.points(t) if f.depends_on("x") else ())(space.held(y), space.z_from(t, y))[0]
    return np.broadcast_to(np.nan_to_num(values, posinf=0, neginf=0), y.shape)


def space_for(equation: Equation, frame: Frame, layout: Layout) -> TrainSpace:
    """On nodes that are chosen for a preview, which is itself made on random ones."""
    generator, rules = np.random.default_rng(layout.seed), [rule(degree) for degree in layout.degrees]
    left, right = (random_samples(each, layout.samples, generator) for each in (rules, rules[::-1]))
    nodes = Nodes(rules, left, right[::-1])
    if frame.m == 1:
        return TrainSpace(equation, frame, layout, nodes)
    rough = TrainSpace(equation, frame, layout._replace(is_stored=False, is_measured=False, at=()), nodes)
    chosen = cores.nodes_for(Preview(rough).all, nodes, layout.samples, generator)
    space = TrainSpace(equation, frame, layout, chosen)
    space.owed = rough.work + _CHOICE_WORK * sum(layout.degrees) * layout.samples**3
    return space
