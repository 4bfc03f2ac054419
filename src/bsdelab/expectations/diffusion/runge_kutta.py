"""Adaptive steps of Dormand and Prince's method of order 8, with scipy's tableau.

scipy's own stepper asks for one stage at a time. Here the caller sees a step's twelve times at once, and
evaluates its coefficients for all of them in one pass, which is several times faster on a small grid.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import DOP853

from bsdelab.arrays import Array

# The method is stable for h|λ| up to about 6 on both the real and the imaginary axis.
_STABLE = 5.5
_STAGES = DOP853.n_stages
_FINISH = np.array([DOP853.B, DOP853.E5[:_STAGES], DOP853.E3[:_STAGES]])

# times ↦ ((index of a time, state) ↦ rate)
Rates = Callable[[Array], Callable[[int, Array], Array]]


class Stepper:
    """Keeps its step size from one interval to the next."""

    def __init__(self, rtol: float) -> None:
        self.step, self.rtol = math.inf, rtol

    def across(
        self,
        start: float,
        end: float,
        spectral_radius: float,
        rates: Rates,
        state: Array,
        atol: Array | float,
    ) -> Array:
        """The state at `end`, which may be before `start`. It is NaN if it overflows."""
        length, sign = abs(end - start), math.copysign(1, end - start)
        if not length:
            return state
        stages, done = np.empty((_STAGES, state.size)), 0.0
        while True:
            pieces = math.ceil((length - done) / min(self.step, _STABLE / spectral_radius))
            h = (length - done) / pieces
            rate, shares = rates(start + sign * (done + h * DOP853.C)), h * DOP853.A
            for k in range(_STAGES):
                trial = state + shares[k, :k].dot(stages[:k]).reshape(state.shape) if k else state
                stages[k] = rate(k, trial).ravel()
            sums = (h * _FINISH).dot(stages)
            errors = sums[1:] / (atol + self.rtol * np.abs(state)).ravel()
            fifth, third = np.einsum("kn,kn->k", errors, errors)
            error = fifth / math.sqrt((fifth + 0.01 * third) * state.size + 1e-300)
            if not math.isfinite(error):
                return np.full_like(state, np.nan)
            factor = min(max(0.9 * (error + 1e-30) ** -0.125, 0.2), 6)
            # A short interval is no reason for short steps in the next.
            self.step = max(h * factor, self.step) if factor > 1 else h * factor
            # A coefficient that jumps in time is stepped over once the step is negligible.
            if error <= 1 or h < 1e-13 * length:
                state, done = state + sums[0].reshape(state.shape), done + h
                if pieces == 1:
                    return np.asarray(state)
