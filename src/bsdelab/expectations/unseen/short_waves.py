"""What a nonlinear driver makes of waves in g that are too short for a space, and for the next one too.

Averaging g keeps its expectations, but not those of its square. Where the spectrum falls steadily, as that of
a kink or a jump does, a finer run shows what is lost. Past a gap in the spectrum, all runs lose the same.
"""

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Space
from bsdelab.problems.equation import Equation

# In units of the shortest wave's number: the band in which a finer run differs.
BAND = (0.6, 1.3)
# A jump has 0.9 times the band's variance beyond it, and a kink less. Up to this many times is a steady fall.
_STEADY = 2.0
# The driver may amplify what the waves leave behind.
_MARGIN = 4.0
# A steady fall counts too, since what a jump loses depends on where it lies in its cell, and gaps can be
# small by chance. This share takes out the margin, and the factor 2 by which `effect` overstates a quadratic
# driver's.
_SHARE_IF_STEADY = 1 / (2 * _MARGIN)


def hidden_variance(waves: Array, variances: Array) -> Array:
    """Along the last axis. `waves` are in the units of BAND."""
    in_band, beyond = ((waves > low) & (waves <= high) for low, high in (BAND, (BAND[1], np.inf)))
    lost = variances @ beyond
    return np.asarray(np.maximum(lost - _STEADY * (variances @ in_band), 0) + _SHARE_IF_STEADY * lost)


def effect(equation: Equation, space: Space, variance: Array, noise: Array) -> float:
    """On Y0. `noise` is the diffusion of the waves' phase, shaped (d, nodes), which wipes them out."""
    if not np.any(variance):
        return 0.0
    T, (y, z), height = equation.T, space.terminal(), np.sqrt(variance)
    lower, middle, upper = (
        equation.driver(T, space.points(T), y + side * height, z + side * height * noise)
        for side in (-1, 0, 1)
    )
    lifetime = np.minimum(2 / ((noise**2).sum(axis=0) + 1e-300), T)
    bend = np.nan_to_num(np.abs(lower - 2 * middle + upper) / 2, posinf=0)
    return _MARGIN * float(space.importance @ (bend * lifetime))
