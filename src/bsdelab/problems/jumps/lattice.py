"""The states that jumps without a density lead to, as in a default, or in births and deaths."""

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.problems.equation import Equation
from bsdelab.problems.jumps.drawing import check_no_ties

# So many states are found, the nearest first.
_MOST_STATES = 100
# Two numbers that differ by this share differ by round-off.
_SAME = 1e-9
# Whether X moves between its jumps is tried at these shares of T.
_SHARES = np.arange(1, 8) / 8


def lattice(equation: Equation) -> Array:
    """Shaped (d, states), from x0 on."""
    sources = [source for source in equation.process.jumps if not source.marks.panels.size]
    found = [np.array(equation.x0, dtype=float)]
    for x in found:
        for source in sources:
            landed = np.ravel(source.moved(equation.T / 2, x[:, None], np.zeros(1)))
            is_new = not np.isclose(found, landed, rtol=_SAME, atol=0).all(axis=1).any()
            is_possible = source.rate(equation.T / 2, x[:, None]).item() > 0 and np.isfinite(landed).all()
            if is_new and is_possible and len(found) < _MOST_STATES:
                found.append(landed)
    return np.transpose(found)


def speeds_between_jumps(equation: Equation, axis: int, x: Points) -> Array:
    """Of one coordinate, at a few times.

    They are NaN where it has other noise than jumps of finite variation.
    """
    sources, found = equation.process.jumps, []
    for t in (_SHARES * equation.T).tolist():
        drift, sigma = (each[axis] for each in equation.entrywise.coefficients(t, x))
        compensator = sum(source.compensator(axis, t, x) for source in sources)
        # A drift that is this near the compensator was meant to undo it.
        speed = np.where(np.isclose(drift, compensator, rtol=_SAME, atol=0), 0, drift - compensator)
        found.append(np.where(sigma.any(axis=0), np.nan, speed))
    return np.where(all(source.marks.has_finite_variation for source in sources), found, np.nan)


def check_resting_places(equation: Equation) -> None:
    """Raise if a comparison is tied on a state where a coordinate that jumps then stays."""
    x = lattice(equation)
    axes = equation.process.jumping_axes
    rests = np.any([(speeds_between_jumps(equation, axis, x) == 0).all(axis=0) for axis in axes], axis=0)
    if (rests := rests & ~equation.conditions.has_left(x)).any():
        fields = [equation.terminal, equation.driver, *equation.conditions.fields, *equation.coefficients]
        check_no_ties([field for field in fields if field.is_formula], equation.T, x[:, rests])
