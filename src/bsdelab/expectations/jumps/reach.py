"""How far jumps take X. A depth D stands for the probability exp(-D²/2), as it does for a diffusion.

With ψ(θ) = ∫ (exp(θΔ) - 1) ν less the compensator, for the jumps Δ of a coordinate s, Chernoff's bound lets s
move at the speed min (ψ(θ) + c)/θ for the price c in unit time. Paths that spend D²/2 in all trace out the
reach, under a drift and for jumps that depend on x too. The largest jumps are left out while they are less
likely than that together, so a heavy tail needs no exponential moment.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.expectations.charts import LARGEST_STATE
from bsdelab.problems.equation import Equation
from bsdelab.problems.jumps.driver import integrals_of
from bsdelab.problems.jumps.keys import CHANGE, MARK, integral_name
from bsdelab.problems.jumps.marks import Rule
from bsdelab.problems.jumps.source import WEIGHTLESS, JumpSource

# ψ is tabled at these many typical jumps from x0, to either side.
_OFFSETS = np.geomspace(0.3, 3e3, 12)
# And for these θ, over the typical jump.
_THETAS = np.geomspace(1e-5, 1e3, 48)
# The paths take so many steps to each time constant of the drift.
_STEPS_A_TIME_CONSTANT = 4
# They take at least so many.
_FEWEST_STEPS = 16
# And at most so many.
_MOST_STEPS = 512
# A jump onto a wall that the chart never reaches, such as a price of 0, is followed at least this far in s.
_NEAR_WALL = 14.0
# And at most this far, which is still clear of underflow.
_NEAREST_WALL = 200.0
# It counts from this depth on, so that it leaves the chart around x0 as it is.
_WALL_DEPTH = 3.0
# A place is on a wall if it is within this share of the way there.
ON_WALL = 1e-12
# Jumps have smoothed a kink once they have damped its waves by e to this power.
_SMOOTHED = 16.0


def on_line(equation: Equation, axis: int, x: Array) -> Points:
    """The states on the line through x0 that have these values along the axis."""
    return [x if k == axis else np.full(x.shape, start) for k, start in enumerate(equation.x0)]


def landings(equation: Equation, axis: int, x: Array) -> Iterator[tuple[JumpSource, Array, Array]]:
    """For each source at a few times: the sizes from these x, and their intensities.

    Both have an axis of marks.
    """
    states, nowhere = on_line(equation, axis, x), np.zeros(x.shape, dtype=bool)
    for source in equation.process.jumps:
        rule = source.marks.rule()
        weights = rule.weights * _weighing(equation, source, rule)
        times = np.linspace(0.01, 0.99, 25) * equation.T if source.rate.depends_on("t") else [equation.T / 2]
        rates = np.max([source.rates(t, states, nowhere) for t in times], axis=0)
        for t, share in source.times:
            sizes = np.nan_to_num(source.sizes(axis, t, states, rule.marks))
            sizes = sizes.clip(-LARGEST_STATE, LARGEST_STATE)
            yield source, sizes, share * np.outer(rates, weights)


def _weighing(equation: Equation, source: JumpSource, rule: Rule) -> Array | float:
    """By how much the driver's integrals may multiply each mark's intensity, for y as it is at T."""
    f, g, T, x, found = equation.driver, equation.terminal, equation.T, source.x0, np.ones(len(rule.marks))
    if not f.integrands:
        return 1.0
    y, z, nowhere = np.nan_to_num(g(T, x)), 0 * x, np.zeros(1, dtype=bool)
    inputs = integrals_of(f.integrands, equation.process.jumps, g, T, x, z, nowhere)
    changes = np.nan_to_num(g(T, source.moved(T, x, rule.marks))[0] - y)
    changes = np.where(
        changes == 0, 1e-6 * (np.abs(changes) @ rule.weights / rule.weights.sum() or 1), changes
    )
    states = [coordinate + 0 * changes for coordinate in x]
    for k, body in enumerate(f.integrands):
        name = integral_name(k)
        step = np.abs(inputs[name]) + 1e-6
        ends = [f(T / 2, x, y, z, **inputs | {name: inputs[name] + side * step}) for side in (-1, 0, 1)]
        values = (
            body(T / 2, states, y + 0 * each, z, **{MARK: rule.marks, CHANGE: each})
            for each in (changes, 0 * changes)
        )
        secants = np.multiply.outer(np.diff(np.ravel(ends)) / step, np.subtract(*values) / changes)
        found += np.nan_to_num(secants, posinf=0).max(axis=0).clip(0)
    return found


def margins(
    equation: Equation,
    axis: int,
    s_of: Callable[[Array], Array],
    x_of: Callable[[Array], tuple[Array, ...]],
    depths: Array,
) -> tuple[Array, Array]:
    """How far down and up from the path without noise s goes, by depth; and to where on a wall, or else 0.

    `x_of` gives x and its slope in s. Both results are shaped (2, depths).
    """
    T, start = equation.T, s_of(np.array([equation.x0[axis]]))
    moves, weights, _ = _moves(equation, axis, start, s_of, x_of)
    typical = float((weights * moves**2).sum() / ((weights * np.abs(moves)).sum() + 1e-300)) or 1.0
    nodes = start + typical * np.concatenate([-_OFFSETS[::-1], [0], _OFFSETS])
    moves, weights, (compensators, onto_walls) = _moves(equation, axis, nodes, s_of, x_of)
    chances, thetas, found = np.exp(depths**2 / -2), _THETAS / typical, []
    for side in (-1, 1):
        order = np.argsort(side * moves, axis=1)
        sorted_moves, sorted_weights = (
            np.take_along_axis(each, order, 1) for each in (side * moves, weights)
        )
        terms = sorted_weights[..., None] * np.expm1(np.minimum(sorted_moves[..., None] * thetas, 600))
        sums = np.concatenate([0 * terms[:, :1], terms.cumsum(axis=1)], axis=1)
        beyond = T * sorted_weights[:, ::-1].cumsum(axis=1)[:, ::-1]
        counts = ((beyond[:, None] > chances[:, None] / 2) | (sorted_moves[:, None] <= 0)).sum(axis=2)
        psi = np.take_along_axis(sums, counts[..., None], 1) - side * compensators[:, None, None] * thetas
        found.append(_furthest(equation, axis, x_of, nodes, side, psi / thetas, 1 / thetas, depths))
    is_met = (T * onto_walls[:, None] > chances / 2) & (depths >= _WALL_DEPTH)
    return np.array(found), is_met * (depths**2 / 2).clip(_NEAR_WALL, _NEAREST_WALL)


def _moves(
    equation: Equation,
    axis: int,
    s: Array,
    s_of: Callable[[Array], Array],
    x_of: Callable[[Array], tuple[Array, ...]],
) -> tuple[Array, Array, tuple[Array, Array]]:
    """The jumps of s and their intensities, the compensator, and the rate of jumps onto each wall."""
    x, slope = (np.nan_to_num(each).clip(-LARGEST_STATE, LARGEST_STATE) for each in x_of(s)[:2])
    _, sizes, weights = zip(*landings(equation, axis, x), strict=True)
    size, weight = np.hstack(sizes), np.hstack(weights)
    walls = x_of(np.array([-math.inf, math.inf]))[0]
    is_on = np.array(
        [np.abs(x[:, None] + size - wall) <= ON_WALL * np.abs(x[:, None] - wall) for wall in walls]
    )
    is_on &= np.isfinite(walls)[:, None, None]
    is_exact = is_on & (weight > WEIGHTLESS * weight.max(axis=1, keepdims=True))
    moves = np.where(is_on.any(axis=0), 0, np.nan_to_num(s_of(x[:, None] + size) - s[:, None]))
    # The difference of two values of s would lose the smallest jumps, of which there may be very many.
    moves = np.where(np.abs(moves) < 1e-7, np.nan_to_num(size / slope[:, None]) * ~is_on.any(axis=0), moves)
    compensators = np.nan_to_num((weight * size).sum(axis=1) / slope, posinf=0, neginf=0)
    return (
        moves.clip(-LARGEST_STATE, LARGEST_STATE),
        weight,
        (compensators, (weight * is_exact).sum(axis=2)[:, len(s) // 2]),
    )


def _furthest(
    equation: Equation,
    axis: int,
    x_of: Callable[[Array], tuple[Array, ...]],
    nodes: Array,
    side: int,
    speeds: Array,
    per_price: Array,
    depths: Array,
) -> Array:
    """`speeds` is ψ/θ, shaped (nodes, depths, thetas), and `per_price` is 1/θ."""
    T, start = equation.T, nodes[len(nodes) // 2]

    def drift(t: float, s: Array) -> Array:
        x, slope = x_of(s)[:2]
        return np.nan_to_num(
            equation.entrywise.drift[axis](t, on_line(equation, axis, x)) / slope, posinf=0, neginf=0
        )

    beside = nodes[len(nodes) // 2 :][:2]
    rate = abs((np.diff(drift(T / 2, beside)) / np.diff(beside)).item())
    steps = int(np.clip(_STEPS_A_TIME_CONSTANT * rate * T, _FEWEST_STEPS, _MOST_STEPS))
    lengths = [steps >> shift for shift in range(steps.bit_length())]
    bursts = np.array([np.arange(steps) < length for length in lengths], dtype=float)
    bursts = np.vstack([bursts, bursts[1:, ::-1]])
    prices = np.multiply.outer(depths**2 / 2, bursts / bursts.mean(axis=1, keepdims=True) / T)
    s, plain, found, h = np.full(prices.shape[:2], start), np.array([start]), np.zeros(len(depths)), T / steps
    for step in range(steps):
        # The next node outwards stands for the way there.
        outwards = np.searchsorted(nodes, s, "left") if side > 0 else np.searchsorted(nodes, s, "right") - 1
        without_price = speeds[outwards.clip(0, len(nodes) - 1), np.arange(len(depths))[:, None]]
        speed = (without_price + prices[..., step, None] * per_price).min(axis=2)
        s = (s + h * side * speed).clip(-LARGEST_STATE, LARGEST_STATE)
        found = np.maximum(found, (side * (s - plain)).max(axis=1))
        # No step may overshoot where the drift would take it.
        s, plain = (each + h * drift((step + 0.5) * h, each) / max(rate * h, 1) for each in (s, plain))
    return np.maximum.accumulate(found * (depths > 0))


def smoothing_width(equation: Equation, axis: int) -> float:
    """In x, at x0: the deviation of a normal law that smooths a kink as X does by T. It may be 0."""
    x = np.array([equation.x0[axis]])
    variance = (
        equation.entrywise.coefficients(equation.T / 2, on_line(equation, axis, x))[1][axis] ** 2
    ).sum()
    _, sizes, weights = zip(*landings(equation, axis, x), strict=True)
    size, weight = np.hstack(sizes)[0], np.hstack(weights)[0]
    deviation = np.sqrt(equation.T * (variance + weight @ np.minimum(size**2, (abs(x) + 1) ** 2)))
    widths = deviation * np.geomspace(1, 1e-3, 60)
    halves = _SMOOTHED / widths**2
    damping = equation.T * (variance * halves + np.minimum(np.outer(halves, size**2), 1) @ weight)
    return float(widths[damping >= _SMOOTHED * (1 - 1e-9)].max(initial=0))
