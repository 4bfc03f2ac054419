"""The backward differentiation formula on the whole PDE, for a space that has its generator inside the step.

Y_i = Σ_j a_j Y_{i+j} + h b_0 (L Y_i + f(Y_i) + push)
"""

from bsdelab.arrays import Array
from bsdelab.expectations.implicit import ImplicitSpace, SolvedSpace
from bsdelab.expectations.interface import Space, Step
from bsdelab.stepping.loop import Level
from bsdelab.stepping.multistep.stepper import Multistep
from bsdelab.stepping.unknowns import z_of_all

# Formulas with more lags are not stable on a drift, and the free boundary would take their order anyway.
MOST_LAGS = 2
# A step that has been halved so often may be taken whatever its error, as next to a coefficient's pole at T.
_HALVINGS_AT_A_POLE = 20
# A step's error is judged by a prediction of lower order, and is extrapolated away, so it may be so much
# larger.
LOOSENESS = 30.0


def is_short_enough(halvings: int, h: float, space: Space) -> bool:
    """Whatever its error. It is stable, and the runs with halved steps show whether it matters.

    They would not if it outlasted diffusion across a cell. A nonlinear driver acts on a jump within that
    time, and the error then falls only as √h, unseen behind that of the other steps.
    """
    return isinstance(space, ImplicitSpace) and halvings >= _HALVINGS_AT_A_POLE and h <= space.cell_time / 4


class BackwardDifferences(Multistep):
    def solved(self, step: Step, sums: Array, z: Array) -> Level:
        space, known, guess = self.driver.space, sums[:, 0], sums[:, 2]
        assert isinstance(space, SolvedSpace)
        found = space.solved(step.t, known.ravel(), guess.ravel(), step.h_b0, self.driver.linearised(step.t))
        y, f, push = (each.reshape(known.shape) for each in found)
        return Level(step.t, y, z_of_all(space, step.t, y), f, push, sums[:, 2:])
