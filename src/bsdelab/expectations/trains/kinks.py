"""Whether the data have a kink or a jump where X goes, on which polynomials converge slowly."""

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics.spectra import has_kink
from bsdelab.problems.forms.variation import Variation

# Whether the solution meets a kink of the terminal condition is tried at so many points.
_TRIALS = 2000
# They are spread up to so many times as wide as W is.
_TRIAL_SPREAD = 2.5
# Kinks in Python functions are looked for along so many lines, the first of them near the diagonal.
_KINK_LINES = 4
# Each line of the search for kinks has so many points.
_KINK_POINTS = 4096


def meets_terminal_kink(data: Variation) -> bool:
    """Whether points that are spread wider than X lie on both sides of one that the formula names."""
    x = data.points(data.equation.T, data.normal(_TRIALS, 2) * np.linspace(0.5, _TRIAL_SPREAD, _TRIALS))
    return any(
        changes_sign(gap(data.equation.T, x))
        for own in data.equation.distinct
        for gap in own.terminal.switches
    )


def has_unnamed_kink(data: Variation, key: str) -> bool:
    """Whether the "terminal" condition or the "driver" is a Python function with a kink or a jump."""
    fields = [getattr(own, key) for own in data.equation.distinct if key in own.callables]
    return any(
        has_kink(each(data.equation.T, *_line(data, seed))) for each in fields for seed in range(_KINK_LINES)
    )


def _line(data: Variation, seed: int) -> tuple[Array, Array, Array]:
    """x, y and z along a random line, which reaches four standard deviations to either side."""
    T, along, y = data.equation.T, np.linspace(-4, 4, _KINK_POINTS), data.typical.y[seed]
    through, direction, z, turn = data.normal(4, seed).T[..., None]
    direction = direction + 1 if seed == 0 else direction
    x = data.points(T, through + along * direction / np.linalg.norm(direction))
    return x, y * (1 + along / 2), y * (z + along * turn) / np.sqrt(T * len(z))


def changes_sign(gap: Array) -> bool:
    return bool((gap > 0).any() and not (gap > 0).all())
