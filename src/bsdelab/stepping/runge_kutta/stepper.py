"""One step of a Runge–Kutta scheme, after Chassagneux and Crisan, *Runge–Kutta schemes for backward SDEs*.

Stage j is at s_j = t_{i+1} - c_j h, and F_j is the driver there. The first is the later level, and the last
is the step itself.

    Y^j = E_{s_j}[ Y_{i+1} + h Σ_{k ≤ j} a_jk F_k ]
    Z^j = E_{s_j}[ H^ψ Y_{i+1} + h Σ_{k < j} alpha_jk H^φ F_k ],      or else σᵀ∇Y^j

Each term is taken over its whole interval at once: with a finite K, that is one step of the walk.
"""

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Law, Pending, Step
from bsdelab.schemes.stages import stages_of
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import Level
from bsdelab.stepping.multistep.obstacles import ReflectedMultistep
from bsdelab.stepping.multistep.stepper import Multistep, Values, WeightedSteps
from bsdelab.stepping.multistep.time_grids import TimeGrid
from bsdelab.stepping.runge_kutta.gradient import own_gradient


class _OneInterval:
    """The lookahead of one term, which owes nothing to an earlier Z."""

    r = 1
    is_named = True

    def __init__(self, is_uniform: bool) -> None:
        self.is_uniform = is_uniform

    def pending(self, step: Step) -> Pending:
        return Pending(step.weights[1:], np.full_like(step.weights[1:], step.h), np.zeros(1))


class RungeKutta(Multistep):
    """A one-step scheme whose expectations are those of its stages."""

    def __init__(self, driver: Driver, steps: WeightedSteps, law: Law, given: Values | None = None) -> None:
        super().__init__(driver, steps, law, given)
        assert isinstance(steps, TimeGrid)
        self.space, self.is_gradient = driver.space, steps.scheme.z == "gradient"
        c, a, alpha, _ = stages_of(steps.scheme)
        self.a, self.alpha = np.array(a, dtype=float), np.array(alpha, dtype=float)
        # The share of the step from stage j to stage k, which is exactly 0 between two at one time.
        self.shares = np.array([[c_j - c_k for c_k in c] for c_j in c], dtype=float)
        # Each term of each stage has a history, which may keep the operators of its interval.
        interval = _OneInterval(steps.is_uniform)
        read = [
            [k for k in range(j) if c[j] > c[k] and (k == 0 or a[j][k] or alpha[j][k])] for j in range(len(c))
        ]
        # By unknown and by stage.
        self.terms = [
            [{k: mover.history(interval, law) for k in each} for each in read] for mover in self.space.movers
        ]

    def expectations(self, step: Step, later: Level) -> tuple[Array, Array]:
        F = [later.f]
        for j in range(1, len(self.a) - 1):
            stage = self._stage(j, step)
            F.append(Multistep.solved(self, stage, *self._known(stage, later, F, step.h)).f)
        return self._known(self._stage(len(F), step), later, F, step.h)

    def _stage(self, j: int, step: Step) -> Step:
        """From the later level back to stage j."""
        t, h = step.t + step.h * self.shares[-1, j], step.h * self.shares[j, 0]
        return Step(j, t, h, h_b0=step.h * self.a[j, j])

    def _known(self, stage: Step, later: Level, F: list[Array], h: float) -> tuple[Array, Array]:
        """The part of the stage's Y that is known, and its Z."""
        if stage.h:
            found = [self._expected(k, stage, y, [f[k] for f in F], h) for k, y in enumerate(later.y)]
            known, z = np.array([y for y, _ in found]), np.array([z for _, z in found])
        else:
            # No weight spans an empty interval, and Z is known there.
            known, z = later.y, later.z
        at_one_time = [k for k in range(stage.i) if not self.shares[stage.i, k]]
        known = known + h * sum(self.a[stage.i, k] * F[k] for k in at_one_time)
        if self.is_gradient:
            z = own_gradient(self.driver, stage, known)
        # In the shape of a multi-step scheme's sums, so that it is the first guess at Y too.
        return np.stack([known] * 3, axis=1), z

    def _expected(self, unknown: int, stage: Step, y: Array, F: list[Array], h: float) -> tuple[Array, Array]:
        """For one unknown, the terms from later times in Y, and those in Z unless that is the gradient."""
        j, sums, weighted = stage.i, np.zeros((2, len(y))), []
        for k, history in self.terms[unknown][j].items():
            # Y_{i+1} shares the interval of F_1.
            y_lags = int(k == 0)
            rows = np.array([y] * y_lags + [F[k]])
            weights = np.array([[1.0] * y_lags + [h * matrix[j, k]] for matrix in (self.a, self.alpha)])
            rows, z = history.conditioned(Step(0, stage.t, h * self.shares[j, k], y_lags, 1, weights), rows)
            sums += weights.dot(rows)
            if z is not None:
                weighted.append(z)
        if self.is_gradient:
            return sums[0], np.empty(0)
        if weighted:
            return sums[0], np.sum(weighted, axis=0)
        return sums[0], self.space.movers[unknown].z_from(stage.t, sums[1])


class _ReflectedRungeKutta(ReflectedMultistep, RungeKutta):
    """The step is projected onto the obstacles, and its stages are not."""


def runge_kutta_for(driver: Driver, steps: TimeGrid, law: Law) -> RungeKutta:
    """The stepper that the equation's conditions call for."""
    if driver.space.equation.conditions.obstacles:
        return _ReflectedRungeKutta(driver, steps, law, None, is_z_read=True)
    return RungeKutta(driver, steps, law)
