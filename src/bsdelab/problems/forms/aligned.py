"""A walk in the plane, in coordinates of which the first crosses its kinks and the second runs along them.

Nodes can then lie on the kink of an exchange option, and near that of a basket. The new coordinates are those
of W, turned and given the walk's trend. So they are independent, and the generator has no mixed derivative.
"""

import math
from dataclasses import replace

import numpy as np
import sympy

from bsdelab.arrays import Array
from bsdelab.caching import cached_on_first_argument
from bsdelab.inputs.formulas import Call
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Field
from bsdelab.problems.forms.coordinates import gaps_in, in_coordinates, may_change, symbols_of
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import Expression, constant, to_sympy, variables
from bsdelab.problems.forward.walk import Walk

# Newton's method finds a point on a kink in so many steps, or the kink is out of reach.
_NEWTON_STEPS = 12
# A kink counts if it is within so many standard deviations of the mean.
_REACH = 4.0
# Kinks run the same way if the sine of the angle between them is under this.
_PARALLEL = 0.2
# Where the walk's two noises are nearer to one than this condition number allows, W cannot be told from X.
_MOST_CONDITION = 1e3


@cached_on_first_argument
def along_kinks(equation: Equation) -> Equation:
    """The equation itself, unless its kinks all run one way that is not an axis."""
    walk, conditions = equation.process.walk, equation.conditions
    if equation.d != 2 or walk is None or equation.coupling or not may_change(equation):
        return equation
    unit_rows = walk.sigma / np.linalg.norm(walk.sigma, axis=1, keepdims=True).clip(1e-300)
    if not np.linalg.cond(unit_rows) < _MOST_CONDITION:
        return equation
    x = symbols_of(equation)
    gaps = gaps_in(x, [*conditions.obstacles, equation.terminal, *conditions.of_events, equation.driver])
    if not any(variables(gap.expression) >= {each.name for each in x} for gap in gaps):
        return equation
    normals = [each for gap in gaps if (each := _normal(gap, walk, equation.T)) is not None]
    if not normals:
        return equation
    turn = np.array([normals[0], normals[0][::-1] * [-1, 1]])
    if np.abs(np.array(normals) @ turn[1]).max() > _PARALLEL:
        return equation
    return _turned(equation, walk, turn)


def _normal(gap: Field, walk: Walk, T: float) -> Array | None:
    """In W, at a point of the kink that is near the mean of X at T."""
    w = np.zeros(2)
    for _ in range(_NEWTON_STEPS):
        x = walk.state(T, walk.sigma @ w[:, None])
        slopes = np.array([gap.derivative(name)(T, x).item() for name in ("x1", "x2")])
        gradient = (slopes * walk.scale(x)[:, 0]) @ walk.sigma
        w -= (change := gap(T, x).item() * gradient / (gradient @ gradient))
    has_arrived = np.linalg.norm(change) < 1e-9 * math.sqrt(T) and np.linalg.norm(w) < _REACH * math.sqrt(T)
    return np.asarray(gradient / np.linalg.norm(gradient)) if has_arrived else None


def _turned(equation: Equation, walk: Walk, turn: Array) -> Equation:
    """For w = turn·σ⁻¹ (log(X/x0), or X - x0), which is a Brownian motion with a drift."""
    x, loading, inverse = symbols_of(equation), walk.sigma @ turn.T, turn @ walk.inverse
    changes, offsets = dict[Expression, Expression](), []
    for k, (start, is_geometric) in enumerate(zip(equation.x0, walk.geometric, strict=True)):
        offset = Call(
            "+", tuple(Call("*", (entry, w.name)) for entry, w in zip(loading[k].tolist(), x, strict=True))
        )
        if is_geometric:
            changes[x[k]] = to_sympy(Call("*", (start, Call("exp", (offset,)))))
            offsets.append(to_sympy(Call("log", (Call("/", (x[k].name, start)),))))
        else:
            changes[x[k]] = to_sympy(Call("+", (start, offset)))
            offsets.append(x[k] - constant(start))

    def numbers(values: Array) -> list[Field]:
        return [FormulaField(constant(value), equation.driver.blame) for value in values.tolist()]

    drift, diffusion = numbers(inverse @ walk.rates), list(map(numbers, turn))
    process = replace(equation.entrywise, x0=(0.0, 0.0), drift=drift, diffusion=diffusion)
    own = [
        sympy.Add(*(constant(a) * b for a, b in zip(row, offsets, strict=True))) for row in inverse.tolist()
    ]
    return in_coordinates(equation, process, changes, own)
