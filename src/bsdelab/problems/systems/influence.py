"""How far an error of one unknown carries into another.

A bound on what all runs could miss is found for each unknown alone. With A the sizes of the drivers' slopes,
and α the greatest real part of its eigenvalues, (I - T(A - α))⁻¹ is about what exp(TA) hands from one
unknown to another, beyond their common growth. It stays near 1 however stiff the coupling is.
"""

import math

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.caching import cached_on_first_argument
from bsdelab.problems.equation import Equation
from bsdelab.problems.systems.system import System

# The data are read at so many states.
_STATES = 64
# X gets there in so many steps.
_STEPS = 8
# The slopes are read at these shares of T. They are irregular, so that no season deceives.
_TIMES = (0.17, 0.53, 0.91)


def typical_states(equation: Equation, spread: float = 1.0) -> Array:
    """Rough, seeded samples of X at T, with up to `spread` times its noise. Shaped (d, states)."""
    generator, h = np.random.default_rng(0), equation.T / _STEPS
    x = np.c_[list(equation.x0)].repeat(_STATES, axis=1)
    walls = np.array([-math.inf, math.inf])[:, None, None]
    dW = generator.standard_normal(x.shape) * np.linspace(1, spread, _STATES) * math.sqrt(h / _STEPS)
    for k in range(_STEPS):
        moved = equation.process.advanced((k + 0.5) * h, h, x, dW, walls)
        is_sound = np.isfinite(moved + equation.process.noise_at(k * h, moved, dW)).all(axis=0)
        x = np.where(is_sound, moved, x)
    intervals = equation.conditions.intervals
    return np.asarray(x.clip(*np.transpose(intervals)[..., None]) if intervals else x)


@cached_on_first_argument
def dependence(system: System) -> Mask:
    """Entry [i, j] says whether unknown i reads j, itself or through others."""
    reads = np.eye(len(system.unknowns))
    for group in system.groups:
        reads[group.own, group.others] = 1
    for _ in range(len(reads).bit_length()):
        reads = np.sign(reads @ reads)
    return np.asarray(reads > 0)


@cached_on_first_argument
def influence(equation: Equation) -> Array:
    """Entry [i, j] is about the most that unknown i errs by, if j errs by 1."""
    if not isinstance(equation, System):
        return np.ones((1, 1))
    found, driver, T = dependence(equation) * 1.0, equation.driver, equation.T
    if not (driver.couples_y or driver.couples_z):
        return found
    x, identity = typical_states(equation), np.eye(len(found))
    y = np.nan_to_num([each.terminal(T, x) for each in equation.unknowns], posinf=0, neginf=0)
    y = np.where(y == 0, equation.sizes[:, None], y)
    z, rates = np.repeat(y[:, None], len(x), axis=1) / math.sqrt(T * len(x)), np.zeros(found.shape)
    for share in _TIMES:
        in_y, in_z = driver.jacobians(share * T, x, y, z, T)
        across = np.abs(in_y) + np.linalg.norm(in_z, axis=0) / math.sqrt(T)
        rates += np.where(identity[..., None], in_y, across).mean(axis=2) * T / len(_TIMES)
    growth = max(np.linalg.eigvals(rates).real.max(), 0)
    carried = np.linalg.inv((1 + growth) * identity - rates)
    return np.asarray(np.maximum(found, carried * found))


def handed_on(equation: Equation, errors: Array) -> Array:
    """The most that each unknown gets of the errors of those that it reads. Unknowns are the last axis."""
    carried = influence(equation)
    return np.asarray(np.where(carried > 0, errors[..., None, :] * carried, 0).max(axis=-1))
