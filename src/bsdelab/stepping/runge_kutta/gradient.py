"""A stage whose Z is σᵀ∇ of its own Y. If it is implicit, that ties each node to its neighbours."""

import math
from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Step
from bsdelab.stepping.driver import Diverged, Driver
from bsdelab.stepping.unknowns import z_of_all

# The equation is solved to this share of |y|, unless the space's own integrals are less accurate.
_SOLVED = 1e-14
# Where round-off in the gradient stops it short of that, so many times as much will do.
_SLACK = 1000
# Plain iteration goes on while each change is at most this share of the one before.
_CONTRACTION = 0.8
# Newton's method gains at least a digit in each step, or else it has failed.
_NEWTON_STEPS = 16


def own_gradient(driver: Driver, stage: Step, known: Array) -> Array:
    """z = σᵀ∇y, where y = known + h_b0·f(y, z)."""
    space = driver.space

    def gradient(y: Array) -> Array:
        return z_of_all(space, stage.t, y)

    def solved(y: Array) -> Array:
        """The solution for the z of this y."""
        return driver.implicit(stage.t, known, y, gradient(y), stage.h_b0)[0]

    if not stage.h_b0:
        return gradient(known)
    guess = solved(known)
    if not space.equation.driver.depends_on("z"):
        return gradient(guess)
    sizes = np.abs(guess) + np.abs(guess).dot(space.importance)[:, None] + 1e-150
    tolerance = max(_SOLVED, space.tolerance)
    scaled, error = _fixed_point(lambda y: solved(y * sizes) / sizes, guess / sizes, tolerance)
    if not error <= _SLACK * tolerance:
        raise Diverged(
            f"no solution is found of the implicit equation in Y and its gradient at t = {stage.t:.4g}"
        )
    return gradient(scaled * sizes)


def _fixed_point(function: Callable[[Array], Array], y: Array, tolerance: float) -> tuple[Array, float]:
    """With the size of its residual. Plain iteration is cheap, but at long steps it amplifies short waves."""
    error = math.inf
    while error > tolerance:
        following = function(y)
        if not (change := float(np.abs(following - y).max())) < _CONTRACTION * error:
            break
        y, error = following, change
    if error <= _SLACK * tolerance:
        return y, error
    from scipy.optimize import NoConvergence, newton_krylov

    try:
        y = newton_krylov(
            lambda y: y - function(y), y, f_tol=tolerance, maxiter=_NEWTON_STEPS, line_search=None
        )
    except NoConvergence as stopped:
        (y,) = stopped.args
    except ValueError:
        # SciPy's answer to values that are not finite, and to a step of 0.
        return y, error
    return y, float(np.abs(function(y) - y).max())
