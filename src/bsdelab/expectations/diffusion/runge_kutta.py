"""Adaptive steps of DOP853, an explicit Runge–Kutta method of order 8, for v' = F(t, v).

    k_i = F(t + c_i h, v + h Σ_j a_ij k_j),    v ← v + h Σ_i b_i k_i.

Two more sums of the k_i are the differences e_5 and e_3 from methods of orders 5 and 3, and the error is
taken as e_5²/√(e_5² + e_3²/100). See Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I".

scipy's solver asks for one stage at a time. Here the caller sees a step's twelve times at once, and evaluates
its coefficients for all of them in one pass, which is several times faster on a small grid.
"""

import math
from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array

STAGES = 12
# The method's published coefficients, rounded to doubles. First the c_i.
_C = """
    0.0 0.05260015195876773 0.0789002279381516 0.1183503419072274 0.2816496580927726
        0.3333333333333333 0.25 0.3076923076923077 0.6512820512820513 0.6 0.8571428571428571 1.0
"""
# The a_ij below the diagonal, row by row.
_A = """
    0.05260015195876773
    0.0197250569845379 0.0591751709536137
    0.02958758547680685 0.0 0.08876275643042054
    0.2413651341592667 0.0 -0.8845494793282861 0.924834003261792
    0.037037037037037035 0.0 0.0 0.17082860872947386 0.12546768756682242
    0.037109375 0.0 0.0 0.17025221101954405 0.06021653898045596 -0.017578125
    0.03709200011850479 0.0 0.0 0.17038392571223998 0.10726203044637328 -0.015319437748624402
        0.008273789163814023
    0.6241109587160757 0.0 0.0 -3.3608926294469414 -0.868219346841726 27.59209969944671
        20.154067550477894 -43.48988418106996
    0.47766253643826434 0.0 0.0 -2.4881146199716677 -0.590290826836843 21.230051448181193
        15.279233632882423 -33.28821096898486 -0.020331201708508627
    -0.9371424300859873 0.0 0.0 5.186372428844064 1.0914373489967295 -8.149787010746927
        -18.52006565999696 22.739487099350505 2.4936055526796523 -3.0467644718982196
    2.273310147516538 0.0 0.0 -10.53449546673725 -2.0008720582248625 -17.9589318631188
        27.94888452941996 -2.8589982771350235 -8.87285693353063 12.360567175794303
        0.6433927460157636
"""
# The weights of the step, of e_5 and of e_3.
_B = """
    0.054293734116568765 0.0 0.0 0.0 0.0 4.450312892752409 1.8915178993145003 -5.801203960010585
        0.3111643669578199 -0.1521609496625161 0.20136540080403034 0.04471061572777259
    0.01312004499419488 0.0 0.0 0.0 0.0 -1.2251564463762044 -0.4957589496572502 1.6643771824549864
        -0.35032884874997366 0.3341791187130175 0.08192320648511571 -0.022355307863886294
    -0.18980075407240762 0.0 0.0 0.0 0.0 4.450312892752409 1.8915178993145003 -5.801203960010585
        -0.4226823213237919 -0.1521609496625161 0.20136540080403034 0.02265179219836082
"""
C = np.array(_C.split(), dtype=float)
A = np.zeros((STAGES, STAGES))
A[np.tril_indices(STAGES, -1)] = np.array(_A.split(), dtype=float)
B = np.array(_B.split(), dtype=float).reshape(3, STAGES)

# The method is stable for h|λ| up to about 6 on both the real and the imaginary axis.
_STABLE = 5.5
# The next step is this share of the one that the error estimate would just allow.
_SAFETY = 0.9
# A step is at least this many times the one before.
_LEAST_FACTOR = 0.2
# A step is at most this many times the one before.
_MOST_FACTOR = 6
# A step under this share of its interval is taken whatever its error, to get past a jump of F in time.
_NEGLIGIBLE_STEP = 1e-13

# times ↦ ((index of a time, state) ↦ rate)
Rates = Callable[[Array], Callable[[int, Array], Array]]


class DormandPrince:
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
        stages, done = np.empty((STAGES, state.size)), 0.0
        while True:
            pieces = math.ceil((length - done) / min(self.step, _STABLE / spectral_radius))
            h = (length - done) / pieces
            rate, shares = rates(start + sign * (done + h * C)), h * A
            for k in range(STAGES):
                trial = state + shares[k, :k].dot(stages[:k]).reshape(state.shape) if k else state
                stages[k] = rate(k, trial).ravel()
            sums = (h * B).dot(stages)
            errors = sums[1:] / (atol + self.rtol * np.abs(state)).ravel()
            fifth, third = np.einsum("kn,kn->k", errors, errors)
            error = fifth / math.sqrt((fifth + 0.01 * third) * state.size + 1e-300)
            if not math.isfinite(error):
                return np.full_like(state, np.nan)
            factor = min(max(_SAFETY * (error + 1e-30) ** (-1 / 8), _LEAST_FACTOR), _MOST_FACTOR)
            # A short interval is no reason for short steps in the next.
            self.step = max(h * factor, self.step) if factor > 1 else h * factor
            if error <= 1 or h < _NEGLIGIBLE_STEP * length:
                state, done = state + sums[0].reshape(state.shape), done + h
                if pieces == 1:
                    return np.asarray(state)
