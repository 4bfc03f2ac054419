"""A drift may stand in X or in the driver.

Since z = ∇u σ, the PDE is the same for (b, f) and for (b + σθ, f - θ·z), whatever θ is. That is Girsanov's
theorem. So a poor choice of θ can cost time, but it changes neither Y nor Z.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from bsdelab.arrays import Array, Points
from bsdelab.caching import cached_on_first_argument
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import Added, Field
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import constant
from bsdelab.problems.forward.process import Process
from bsdelab.problems.systems.keys import value_name, z_name
from bsdelab.problems.systems.others import given
from bsdelab.problems.systems.system import System

# The driver's slope in z is read at these shares of T. They are irregular, so that no season deceives.
_TIMES = (0.09, 0.34, 0.58, 0.87)
# The driver's slope is read at these multiples of a typical y and z, each at another state.
_MULTIPLES = np.array([1.0, -3.0, 30.0, 1000.0])
# The part that is odd in z counts as linear if its slopes there differ by less than this share.
_STEADY = 0.1
# A drift that moves X by fewer standard deviations does no harm in the driver.
_HARMLESS = 1.0


def _with_drift(driver: Field, theta: Callable[[Any, Points], Array], letters: str) -> Field:
    """f + θ·z. `theta` gives θ from t and x, with the coordinates along its first axis."""
    return Added(
        driver, lambda t, x: partial(np.einsum, "k...,k...->...", theta(t, x)), letters, driver.blame
    )


@cached_on_first_argument
def drift_out_of_driver(equation: Equation) -> Equation:
    """With the driver's steady, linear part in z as a drift of X. The equation itself, if that is slight."""
    if not equation.driver.depends_on("z") or equation.coupling is not None:
        return equation
    # (a process, θ, that process with this drift)
    drifted: list[tuple[Process, Array, Process]] = []

    def moved(own: Equation) -> Equation:
        if (theta := _steady_drift(own, equation)) is None:
            return own
        # The unknowns of a system go on sharing their process, if they had the same drift.
        alike = (
            each
            for each in drifted
            if each[0] is own.process and np.allclose(each[1], theta, rtol=_STEADY / 10)
        )
        _, theta, process = found = next(alike, None) or (own.process, theta, own.process.drifted(theta))
        drifted.append(found)
        f = own.driver
        driver = (
            _formula_less(f, theta)
            if isinstance(f, FormulaField)
            else _with_drift(f, lambda t, x: -theta, "z")
        )
        return replace(own, process=process, driver=driver, source=own.stated)

    return equation.with_each(moved) if isinstance(equation, System) else moved(equation)


def _steady_drift(own: Equation, whole: Equation) -> Array | None:
    if not own.driver.depends_on("z"):
        return None
    if isinstance(whole, System):
        # The others vary too, so that a product with one of them is no steady drift.
        values, inputs = whole.sizes.max() * np.roll(_MULTIPLES, 1), dict[str, Any]()
        for slot in range(len(whole.sizes)):
            inputs |= {value_name(slot): values, z_name(slot): [values / math.sqrt(own.T)] * own.d}
        own = replace(own, driver=given(own.driver, lambda t, x: inputs))
    slopes = _odd_slopes(own)
    theta = slopes[:, -1]
    size, spread = float(np.linalg.norm(theta)), np.linalg.norm(slopes - theta[:, None], axis=0).max()
    return theta if size * math.sqrt(own.T) > _HARMLESS and spread < _STEADY * size else None


def _odd_slopes(equation: Equation) -> Array:
    """(f(z) - f(-z))/2z along each axis of z, in the mean over time. Shaped (d, multiples)."""
    d, T, x0 = equation.d, equation.T, np.c_[list(equation.x0)]
    w = np.random.default_rng(0).standard_normal((d, len(_MULTIPLES))) * math.sqrt(T) / 2
    states = x0 + equation.process.noise_at(T / 2, x0.repeat(len(_MULTIPLES), axis=1), w) / (1 + np.abs(w))
    size = abs(np.nan_to_num(equation.terminal(T, x0), posinf=0, neginf=0).item()) or 1.0
    # The axes are the coordinate, the sign, the axis of z, and the multiple.
    lengths = size * np.abs(_MULTIPLES) / math.sqrt(T)
    z = np.eye(d)[:, None, :, None] * np.multiply.outer([1, -1], lengths)[:, None]
    x = np.broadcast_to(states[:, None, None], z.shape)
    y = np.broadcast_to(size * _MULTIPLES[::-1], z.shape[1:])
    ahead, behind = np.mean([equation.driver(share * T, x, y, z) for share in _TIMES], axis=0)
    return np.asarray((ahead - behind) / (2 * lengths))


def _formula_less(f: FormulaField, theta: Array) -> FormulaField:
    """f - θ·z, without any z whose slope that takes out whole."""
    expression = f.expression
    for j, slope in enumerate(theta.tolist()):
        z, own = sympy.Symbol(f"z{j + 1}"), f.derivative(f"z{j + 1}").constant
        is_whole = f.is_affine and own is not None and math.isclose(own, slope, rel_tol=1e-14)
        expression = expression.xreplace({z: constant(0)}) if is_whole else expression - constant(slope) * z
    return FormulaField(expression, f.blame)


@cached_on_first_argument
def drift_into_driver(equation: Equation) -> Equation:
    """With what its walk leaves out of X's drift as a part of the driver."""
    walk = equation.walk
    assert walk is not None
    if walk.is_exact:
        return equation

    def moved(own: Equation) -> Equation:
        return replace(own, driver=_with_drift(own.driver, walk.left_out, "txz"), source=own.stated)

    return equation.with_each(moved) if isinstance(equation, System) else moved(equation)
