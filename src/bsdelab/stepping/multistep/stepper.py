"""One step of a linear multi-step scheme, as in Chassagneux, *Linear multi-step schemes for BSDEs*.

    Y_i = E_i[ Σ_j a_j Y_{i+j} + h Σ_j b_j f_{i+j} ] + h b_0 f(t_i, X_i, Y_i, Z_i)
    Z_i = E_i[ Σ_j alpha_j H_j Y_{i+j} + h Σ_j beta_j H_j f_{i+j} + Σ_j gamma_j Z_{i+j} ]

The sums run over the lags j = 1..r. A predictor-corrector scheme reads its last f at a prediction of Y_i.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Law, Pending, Step
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.loop import Level, Stepper, Steps
from bsdelab.stepping.unknowns import histories_of

# (i, t_i) ↦ (y, z)
Values = Callable[[int, float], tuple[Array, Array]]


class WeightedSteps(Steps):
    """Steps that come with a multi-step scheme's weights. The last level has the index n."""

    n: int
    r: int
    is_uniform = False
    is_predicted = False
    is_named = True
    # The weights of the later Z, up to the last that is not 0.
    gamma: tuple[float, ...] = ()
    # Whether the order is above 1, and each step builds on the nearest Y alone unless it says otherwise.
    is_beyond_euler = True

    @abstractmethod
    def pending(self, step: Step) -> Pending: ...


class Multistep(Stepper):
    """`given` holds the r - 1 levels before the last, unless the steps start with one lag."""

    def __init__(self, driver: Driver, steps: WeightedSteps, law: Law, given: Values | None = None) -> None:
        super().__init__(driver)
        self.steps, self.given = steps, given
        self.histories = list(histories_of(driver.space, steps, law))
        # One for each entry of Z. No weight H acts on them.
        unweighted = law._replace(psi=math.inf, phi=math.inf)
        entries = range(driver.space.equation.d if steps.gamma else 0)
        self.z_histories = [
            mover.history(steps, unweighted) for mover in driver.space.movers for _ in entries
        ]

    def step(self, step: Step, later: Level) -> Level:
        return self.completed(step, *self.expectations(step, later))

    def completed(self, step: Step, sums: Array, z: Array) -> Level:
        if self.given is not None and step.i > self.steps.n - self.steps.r:
            y, z = self.given(step.i, step.t)
            return Level(step.t, y, z, self.driver.values(step.t, y, z))
        return self.solved(step, sums, z)

    def expectations(self, step: Step, later: Level) -> tuple[Array, Array]:
        """The sums that the step's weights make, shaped (unknowns, sums, nodes), and Z_i."""
        if len(later.y) == 1:
            # Nothing is copied: in many dimensions, z is the largest array of a run.
            sums, z = (each[None] for each in self.histories[0][1].advance(step, later.y[0], later.f[0]))
        else:
            sums, z = np.empty((len(later.y), len(step.weights), later.y.shape[1])), np.zeros(later.z.shape)
            for own, history in self.histories:
                sums[own], own_z = history.advance(step, later.y[own], later.f[own])
                z[own] = own_z if own_z.size else 0
        return sums, z + self._from_z(step, later.z) if self.z_histories else z

    def _from_z(self, step: Step, later: Array) -> Array:
        """Σ_j gamma_j E_i[Z_{i+j}]."""
        gamma = self.steps.gamma[: self.steps.n - step.i]
        step = Step(step.i, step.t, step.h, len(gamma), 0, np.array([gamma, gamma]))
        entries = zip(self.z_histories, later.reshape(-1, later.shape[-1]), strict=True)
        return np.reshape([history.summed(step, z, z)[0][0] for history, z in entries], later.shape)

    def solved(self, step: Step, sums: Array, z: Array) -> Level:
        driver, t, y, predicted = self.driver, step.t, sums[:, 0], sums[:, 2]
        if step.h_b0 and not self.steps.is_predicted:
            # The jumps of Y are read off the sum that Z comes from, so the equation stays one for each node.
            y, f = driver.implicit(t, y, sums[:, 1] if driver.field.integrands else predicted, z, step.h_b0)
        else:
            if step.h_b0:
                y = y + step.h_b0 * driver.values(t, predicted, z)
            f = driver.values(t, y, z)
        return Level(t, y, z, f, None, sums[:, 2:])

    def undo(self) -> None:
        for history in (*(each for _, each in self.histories), *self.z_histories):
            history.retreat()
