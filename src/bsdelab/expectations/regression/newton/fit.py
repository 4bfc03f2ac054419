"""The fit: a function for each level, by regression backwards along one set of paths.

Its target is the whole later path: g, plus the later driver, less the later martingale. The paths drift as
the linearised driver of an earlier fit says, so they go where the solution's information comes from.
"""

import math
import operator
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, finite
from bsdelab.expectations.regression import stored
from bsdelab.expectations.regression.basis import Level, Regression, blocks_of
from bsdelab.expectations.regression.forward import KEPT_PATHS, SPREAD, Forward, dot
from bsdelab.expectations.regression.jumps import StepJumps
from bsdelab.expectations.regression.newton.conditions import applied, rules_at, system_rules_at
from bsdelab.expectations.regression.newton.mixture import Mixture, increments
from bsdelab.expectations.regression.newton.times import Step
from bsdelab.expectations.regression.summaries import Summary
from bsdelab.expectations.stored.solution import Solution
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field, forward_step
from bsdelab.problems.jumps.drawing import Clocks, Law
from bsdelab.problems.systems.system import System

# A driver moves a path by at most so many standard deviations of a step. More would come from a wild z.
_MOST_PUSH = 3.0
# The bulk of the targets leaves out this share at either end. None may lie further from it than it is wide.
_OUTLYING = 0.002
# A fit that is larger has diverged, and the driver is not to blame for overflowing there.
_VAST = 1e30
# About this share of the paths starts after a jump, so that the first levels know where one leads.
_JUMPED_AT_START = 0.2


class Fit(NamedTuple):
    levels: list[Level]
    # A few of the paths that it was made on, shaped (d, levels and T, paths).
    cloud: Array

    def level_for(self, index: int, count: int) -> Level:
        """The latest one that is not after a step's start, on any of the nested grids."""
        return self.levels[index * len(self.levels) // count]

    def has_level_at(self, index: int, count: int) -> bool:
        """Whether one was fitted at the very start of that step."""
        return index * len(self.levels) % count == 0

    def start(self, forward: Forward) -> float:
        """Its own Y0."""
        return float(self.levels[0].at(forward, 0.0, forward.x0)[0].item())

    def solution(self, forward: Forward, g: Field, errors: Sequence[float], keeps_all: bool) -> Solution:
        """For a run file, with the errors of y and z. At T, y is g and there is no fitted function."""
        levels, first = self.levels[: None if keeps_all else 1], self.levels[0].basis
        rows = [stored.row_of(level, errors) for level in levels]
        values = [level.at(forward, level.basis.when.t, self.cloud[:, k]) for k, level in enumerate(levels)]
        if keeps_all:
            rows.append(np.zeros_like(rows[0]))
            values.append((g(forward.equation.T, self.cloud[:, -1]), values[-1][1]))
        y, z = zip(*values, strict=True)
        solution = Solution(self.cloud[:, : len(rows)], np.array(y), np.stack(z, axis=1))
        basis = stored.basis_record(first.summaries, first.shape.knots.shape[1])
        return solution._replace(basis=basis, coefficients=np.array(rows))


def fits_at(
    fits: Sequence[Fit], index: int, count: int, forward: Forward, t: float, x: Array
) -> tuple[Array, Array]:
    """y and z of all the unknowns, on step `index` of so many."""
    y, z = zip(*(fit.level_for(index, count).at(forward, t, x) for fit in fits), strict=True)
    return np.array(y), np.array(z)


def slopes_in_z(system: System, t: float, x: Array, y: Array, z: Array) -> tuple[Array, Array]:
    """The mean of each unknown's ∂f/∂z in its own Z, and all of them."""
    step = forward_step(z, np.abs(z).mean(axis=(1, 2), keepdims=True) + 1e-6 * system.sizes[:, None, None])
    B = system.driver.slopes_in_z(t, x, y, z, step)
    return (B if B.ndim == 3 else np.einsum("kiin->kin", B)).mean(axis=1), B


def push_of(forward: Forward, step: Step, x: Array, y: Array, z: Array) -> Array | None:
    """∂f/∂z, by which W drifts. y and z have the axis of unknowns."""
    equation = forward.equation
    if not equation.driver.depends_on("z"):
        return None
    if isinstance(equation, System):
        return slopes_in_z(equation, step.t, x, y, z)[0]
    return finite(equation.driver.gradient_in_z(step.t, x, y[0], z[0]))


def terminal_on(equation: Equation, x: Array) -> Array:
    """g of each unknown, which must have a value on every path."""
    everywhere = np.ones(x.shape[1], dtype=bool)
    return np.array([own.terminal.defined(equation.T, x, everywhere) for own in equation.unknowns])


def fitted(
    forward: Forward,
    summaries: Sequence[Summary],
    steps: Sequence[Step],
    knots: int,
    decay: float,
    paths: tuple[list[Array], list[Array], list[StepJumps]],
    report: Callable[[float], None],
) -> list[Fit]:
    """One for each unknown. It uses up the `paths`, which come from `fit_paths`. `decay` is about -∂f/∂y."""
    equation = forward.equation
    states, noises, all_jumps = paths
    ratios = list(accumulate((each.ratio for each in all_jumps), operator.mul))
    cloud, x = np.array([x[:, :KEPT_PATHS] for x in states]).swapaxes(0, 1), states.pop()
    target = terminal_on(equation, x)
    found, later_f = list[list[Level]](), 0 * target
    for step in reversed(steps):
        x, dW, jumps = states.pop(), noises.pop(), all_jumps.pop()
        weights = ratios.pop() * np.ones(x.shape[1]) if jumps.drawn else None
        regression = Regression(summaries, step.when, x, forward.noise(step.t, x, dW), step.h, knots, weights)
        of_later = regression.with_noise.sparse_coefficients
        # The columns know nothing of the step's jumps, so the later level takes their noise out beforehand.
        target = target - (jumps.martingales(found[-1], x) if found else 0)
        # The step is explicit, so a stiff driver acts for no longer than it takes to settle Y.
        h = step.h / max(step.h * decay, 1)
        # At the end of a period there is no later driver, and the step takes its own alone.
        share, later_f = (0.0, 0 * target) if step.ends_period else (0.5, later_f)
        levels = [Level(regression.basis, of_later(row)) for row in target + h * later_f]
        y, z, f = _on_paths(levels, forward, step.t, x)
        # A source may vary within a step as fast as X moves, so the later driver cannot stand for it.
        if step.ends_period or equation.driver.depends_on("x"):
            levels = [
                Level(regression.basis, of_later(row) + regression.plain.sparse_coefficients(own))
                for row, own in zip(target + h * share * later_f, h * (1 - share) * f, strict=True)
            ]
            y, z, f = _on_paths(levels, forward, step.t, x)
        target = target + h * (share * later_f + (1 - share) * f) - dot(z, dW)
        if not found:
            target -= jumps.martingales(levels, x)
        if jumps.drawn:
            target = y + jumps.ratio * (target - y)
        if isinstance(equation, System):
            (target,) = applied(system_rules_at(equation, step, x, y), target[None])
        else:
            target = applied(rules_at(equation, step, x, y[0]), target)
        target, later_f = np.array(list(map(_without_outliers, target))), f
        found.append(levels)
        report(len(found) / len(steps))
    return [Fit(list(levels), cloud) for levels in zip(*found[::-1], strict=True)]


def _on_paths(levels: Sequence[Level], forward: Forward, t: float, x: Array) -> tuple[Array, Array, Array]:
    """y, z and f."""
    y, z = map(np.array, zip(*(level.in_blocks(forward, t, x) for level in levels), strict=True))
    if isinstance(forward.equation, System):
        return y, z, driver_on(forward, t, x, y, z)
    return y, z, driver_on(forward, t, x, y[0], z[0])[None]


def _without_outliers(target: Array) -> Array:
    """A quadratic driver would square one wild z again at each level."""
    low, high = np.quantile(target, [_OUTLYING, 1 - _OUTLYING])
    return target.clip(2 * low - high, 2 * high - low) if low < high else target


def driver_on(forward: Forward, t: float, x: Array, y: Array, z: Array) -> Array:
    """A fit may leave the driver's domain, as a y just below 0 does under a root. It is then read at |y|."""
    driver = forward.equation.driver
    f = driver(t, x, y, z)
    if np.isfinite(f).all() or not np.isfinite(y.sum() + z.sum()):
        return f
    return driver.defined(t, x, np.abs(y) < _VAST, np.where(np.isfinite(f), y, np.abs(y)), z)


def _spread_by_jumps(forward: Forward, t: float, x: Array, clocks: Clocks) -> Array:
    T = forward.equation.T
    if not (count := sum(law.count + T * law.added.sum() for law in clocks.laws)):
        return x
    if count * SPREAD**2 < _JUMPED_AT_START:
        return forward.inside(forward.jumped(t, T * min(_JUMPED_AT_START / count, 1), x, clocks)[0])
    # So many would take the whole cloud away from x0, but for their compensator.
    x = forward.jumped(t, T * SPREAD**2, x, clocks)[0]
    middle = np.median(x, axis=1, keepdims=True)
    is_positive = (x >= 0).all(axis=1, keepdims=True) & (middle * forward.x0 > 0)
    return forward.inside(np.where(is_positive, x * forward.x0 / middle, x + forward.x0 - middle))


def fit_paths(
    forward: Forward,
    steps: Sequence[Step],
    count: int,
    guides: Sequence[Fit],
    mixture: Mixture | None,
    laws: Sequence[Law],
    generator: np.random.Generator,
) -> tuple[list[Array], list[Array], list[StepJumps]]:
    """The states at each level and at T, the increments of W with their drift, and the jumps."""
    d, T = forward.equation.d, forward.equation.T
    x = forward.started(steps[0].h / 2, SPREAD * math.sqrt(T) * generator.standard_normal((d, count)))
    clocks = Clocks(laws, count, generator)
    x = _spread_by_jumps(forward, steps[0].h / 2, x, clocks)
    states, noises, all_jumps = [x], [], []
    drawn, _ = increments(mixture, (d, count), [step.h for step in steps], generator)
    for index, (step, dW) in enumerate(zip(steps, drawn, strict=True)):
        for block in blocks_of(x) if guides and forward.equation.driver.depends_on("z") else ():
            here = states[-1][:, block]
            push = push_of(forward, step, here, *fits_at(guides, index, len(steps), forward, step.t, here))
            assert push is not None
            length = np.linalg.norm(push, axis=0) * math.sqrt(step.h)
            dW[:, block] += step.h * push / np.maximum(length / _MOST_PUSH, 1)
        x, jumps = StepJumps.taken(forward, step.t, step.h, x, dW, clocks)
        states.append(forward.inside(x))
        noises.append(dW)
        all_jumps.append(jumps)
    return states, noises, all_jumps
