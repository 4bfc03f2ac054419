"""One step's equation, by Newton's method. For the constraints and for kinks in u_xx, that is Howard's.

    y = clip( known + h b_0 H(y), lower, upper ),      H = b y_x + σ² y_xx/2 + f(y, σ y_x, y_xx).

Where H's own drift would make a rate of the chain negative, just enough viscosity is added. So the
differences are monotone, and converge to the viscosity solution: see Barles and Souganidis, "Convergence of
approximation schemes for fully nonlinear second order equations".
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.ndimage import minimum_filter1d

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.differences.space import Differences
from bsdelab.expectations.differences.stencils import times
from bsdelab.expectations.implicit import Linearised

# Each iteration may free only one more node from an obstacle. A step that needs more than so many is too
# long.
_MOST_ITERATIONS = 100
# Each leap of the search for an edge frees this many times as many nodes as the one before.
_LEAP = 4
# After a change of this share of y, the next would be about its square, or the error of the slopes times it.
_ARRIVED = 1e-7
# A change of this share of y is round-off, as where y lies on an obstacle that solves the equation too.
_ROUND_OFF = 1e-13
# The coefficient of u_xx counts as negative below this share of σ²/2, which is clear of the slopes' errors.
_NEGATIVE = -1e-3
# y counts as bent where diffusion would change it by this share over T.
_BENT = 0.01
# That is looked for within so many standard deviations, clear of the bend that the last node makes.
_CORE = 3.0
# The counted work of an iteration, in about seconds: for Python, and for each node.
_WORK = (8e-5, 7e-8)
# A node that is held has this row of the matrix.
_HELD_ROW = np.array([[0.0], [1.0], [0.0]])


class _EdgeSearch:
    """Howard's method frees one node at a time, and on fine nodes a contact region may shrink by hundreds.

    So more are freed, in growing leaps, until too many have been. y then passes the obstacle in a parabola
    whose vertex is the true edge, so half of the nodes that it takes back are freed again. That is done once.
    """

    def __init__(self) -> None:
        self.leap, self.is_done = 0, False

    def next_guess(self, was_held: Mask, is_held: Mask) -> Mask:
        taken_back = int(np.count_nonzero(is_held & ~was_held))
        if self.is_done or (taken_back and self.leap <= _LEAP) or (was_held == is_held).all():
            return is_held
        self.is_done = taken_back > 0
        edges = max(int(np.count_nonzero(is_held[1:] != is_held[:-1])), 1)
        freed, self.leap = taken_back // (2 * edges) if taken_back else self.leap, _LEAP * max(self.leap, 1)
        return np.asarray(minimum_filter1d(is_held, 2 * freed + 1, mode="nearest")) if freed else is_held


class StepEquation:
    """That of one unknown."""

    # Whether a linear equation's matrix is all of its Jacobian.
    keeps_matrix = True
    # A node where X goes at which H falls with y_xx, if there is one.
    negative: int | None = None

    def __init__(self, chain: Differences, t: float, h_b0: float, f: Linearised) -> None:
        self.chain, self.t, self.h_b0, self.f = chain, t, h_b0, f
        # The bounds that do not depend on y.
        self.lower, self.upper = chain.bounds(t)
        self.is_linear = chain.equation.is_linear and not any(chain.equation.conditions.slopes)

    def sizes(self, y: Array) -> Any:
        return float(np.abs(y) @ self.chain.importance) + 1e-300

    def bounds(self, free: Array) -> tuple[Array, Array]:
        return self.lower, self.upper

    def linearised(self, y: Array) -> tuple[Array, Array, Array]:
        """H, its Jacobian, and f."""
        chain, own = self.chain, derivatives(self.chain, self.t, y)
        values, in_y, (in_z,), in_bend = self.f(y, (own.sigma * own.slope)[None], (own.bend, own.sigma))
        if np.ndim(in_bend):
            (half_variance,) = chain.coefficients_in(self.t).half_variance
            # Where y is all but straight, the sign of its bend is that of the differences' error.
            size = np.abs(y) + np.abs(y) @ chain.importance
            is_bent = np.abs(half_variance * own.bend) * chain.equation.T > _BENT * size
            is_negative = half_variance + in_bend < _NEGATIVE * half_variance
            is_negative &= is_bent & (chain.squared_depth < _CORE**2)
            self.negative = int((is_negative * chain.importance).argmax()) if is_negative.any() else None
        return *assembled(chain, self.t, own, values, in_y, in_z, in_bend), values

    def change(self, rows: Array, right: Array, y: Array, is_held: Mask) -> tuple[Array, int]:
        """What Newton's step takes from y, and LAPACK's `info`."""
        *_, change, info = dgtsv(rows[0, 1:], rows[1], rows[2, :-1], right, 1, 1, 1, 1)
        return change, info


def solved(step: StepEquation, known: Array, y: Array) -> tuple[Array, Array, Array]:
    """y, f, and the rate at which the obstacles push. y is NaN if the iteration does not arrive."""
    chain, t, h_b0, is_linear = step.chain, step.t, step.h_b0, step.is_linear
    y, was_held, moved = np.minimum(np.maximum(y, step.lower), step.upper), None, np.inf
    size, keeps_matrix = step.sizes(y), is_linear and step.keeps_matrix
    slack, is_fixed = _ROUND_OFF * size, step.lower == step.upper
    search = _EdgeSearch()
    for _ in range(_MOST_ITERATIONS):
        chain.spend(_WORK[0] * len(chain.parts) + _WORK[1] * len(y))
        if was_held is None or not keeps_matrix:
            rate, matrix, values = step.linearised(y)
            matrix *= -h_b0
            matrix[1] += 1
            residual = y - known - h_b0 * rate
        free = y - residual / matrix[1]
        lower, upper = step.bounds(free)
        # A node that only rests on an obstacle is left free, or each iteration would free just one more.
        is_held = (free < lower - slack) | (free > upper + slack) | is_fixed
        has_arrived = is_linear or moved <= _ARRIVED
        if moved <= _ROUND_OFF or (was_held is not None and has_arrived and (is_held == was_held).all()):
            if step.negative is not None:
                place = f"t = {t:.4g}, x = {chain.axes[0].x[step.negative]:.4g}"
                raise chain.equation.stated.driver.blame(
                    f"makes the coefficient of u_xx negative on the solution, at {place}. "
                    "The equation is not parabolic there, and has no stable solution"
                )
            return (
                np.minimum(np.maximum(y, lower), upper),
                values,
                np.where(is_held & ~is_fixed, residual / h_b0, 0),
            )
        if was_held is not None:
            is_held = search.next_guess(was_held, is_held) | is_fixed
        rows, right = matrix.copy(), residual.copy()
        rows[:, is_held] = _HELD_ROW
        right[is_held] = (y - np.minimum(np.maximum(free, lower), upper))[is_held]
        change, info = step.change(rows, right, y, is_held)
        y, was_held = y - change, is_held
        if info or not np.isfinite(moved := float((np.abs(change) / (np.abs(y) + size)).max())):
            break
        if keeps_matrix:
            residual -= matrix[1] * change
            residual[:-1] -= matrix[2, :-1] * change[1:]
            residual[1:] -= matrix[0, 1:] * change[:-1]
    return y + np.nan, y + np.nan, y + np.nan


class Derivatives(NamedTuple):
    """y, y_x and y_xx, the matrices of their slopes in y, and σ."""

    y: Array
    slope: Array
    bend: Array
    first: Array
    second: Array
    sigma: Array
    reflecting_nodes: list[int]


def derivatives(chain: Differences, t: float, y: Array) -> Derivatives:
    (axis,) = chain.axes
    (first,) = chain.first
    (second,) = chain.second
    (back,) = chain.back
    (ahead,) = chain.ahead
    slope, bend = times(first, y), times(second, y)
    reflecting = [
        (node, field) for node in axis.end_nodes if (field := chain.equation.conditions.slopes[node > 0])
    ]
    if reflecting:
        first, second = first.copy(), second.copy()
    for node, field in reflecting:
        # A mirrored node beyond the end gives the slope its value there.
        given, in_y = field.with_slope_at(t, [axis.x[[node]]])(y[[node]], [np.zeros(1)])
        cell = ahead[node] - back[node]
        bend[[node]], slope[[node]] = 2 * (slope[node] - given) / cell, given
        second[:, node] = 2 * first[:, node] / cell
        first[:, node] = 0
        first[1, [node]] = in_y
        second[1, node] -= 2 * first[1, node] / cell
    sigma = chain.coefficients_in(t).sigma[0, 0]
    return Derivatives(y, slope, bend, first, second, sigma, [node for node, _ in reflecting])


def assembled(
    chain: Differences, t: float, own: Derivatives, values: Array, in_y: Any, in_z: Any, in_bend: Any
) -> tuple[Array, Array]:
    """H and its Jacobian, from f and its slopes."""
    (drift,), (half_variance,), _ = chain.coefficients_in(t)
    (back,), (ahead,) = chain.back, chain.ahead
    y, slope, bend, first, second, sigma, reflecting_nodes = own
    speed, spread = drift + sigma * in_z, half_variance + in_bend
    viscosity = np.maximum(np.maximum(speed * ahead, -speed * back) / 2 - spread, 0)
    # Cubics between the nodes are not monotone anyway, and jumps smooth what the drift would sharpen.
    viscosity *= chain.jumps is None
    # No data flow in through an end that is only where the nodes stop.
    inflow = np.zeros(chain.size)
    inflow[[0, -1]] = min(speed[0], 0), max(speed[-1], 0)
    inflow[reflecting_nodes] = 0
    rate = (drift - inflow) * slope + (half_variance + viscosity) * bend + values
    matrix = (speed - inflow) * first + (spread + viscosity) * second
    matrix[1] += in_y
    if chain.jumps is not None:
        rate += chain.jumps.to_neighbours(t, y) + chain.jumps.paid(t)
        matrix += chain.jumps.neighbours(t)
    return rate, matrix
