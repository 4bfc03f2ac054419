"""The backward loop, which serves every scheme, time grid, dimension and method of expectations."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Law, MeasuredSpace, Space
from bsdelab.problems.equation import Equation
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.obstacles import Reflection
from bsdelab.stepping.progress import reporter
from bsdelab.stepping.time_grids import Steps

# (i, t_i) ↦ (y, z)
Values = Callable[[int, float], tuple[Array, Array]]


class Level(NamedTuple):
    i: int
    t: float
    y: Array
    z: Array
    # Of the obstacles, per unit of time, over the step from t on; None where it is not known.
    push: Array | None = None
    # Of y, in a stored level.
    coefficients: Array | None = None

    def stored(self, space: MeasuredSpace) -> "Level":
        nodes = space.window
        push = None if self.push is None else self.push[nodes]
        return Level(self.i, self.t, self.y[nodes], self.z[:, nodes], push, space.coefficients(self.y))


def as_stated(equation: Equation, space: Space, level: Level) -> Level:
    """With the user's z, which for a coupled equation is not the loop's."""
    if equation.stated is equation:
        return level
    return level._replace(z=equation.stated_z(level.t, space.points(level.t), level.y, level.z))


def sweep(
    driver: Driver,
    space: Space,
    steps: Steps,
    law: Law,
    given: Values,
    starting: int = 1,
    forcing: Values | None = None,
    restart: bool = False,
    reflection: Reflection | None = None,
) -> Iterator[Level]:
    """The levels n, n - 1, ..., of which the first `starting` are `given`.

    `forcing` perturbs both equations of each step. With `restart`, each step builds on given values
    in place of computed ones, so that it shows its own error alone.
    """
    history, report = space.history(steps, law), reporter.get()
    y, z = given(steps.n, steps.T)
    later = y, driver.values(steps.T, y, z)
    yield Level(steps.n, steps.T, y, z)
    for step in steps:
        i, t = step.i, step.t
        sums, z = history.advance(step, *(reflection.carried(step, *later) if reflection else later))
        if i > steps.n - starting:
            y, z = given(i, t)
            f = driver.values(t, y, z)
        else:
            y, predicted = sums[0], sums[2]
            if forcing is not None:
                on_y, on_z = forcing(i, t)
                y, z = y + on_y, z + on_z
            if step.h_b0 and not steps.is_predicted:
                y, f = driver.implicit(t, y, predicted, z, step.h_b0)
            else:
                if step.h_b0:
                    y = y + step.h_b0 * driver.values(t, predicted, z)
                f = driver.values(t, y, z)
            if reflection:
                y, z, f = reflection.reflected(step, sums, y, z, f)
            if not steps.accepts(step, y, sums[2:]):
                history.retreat()
                continue
        driver.watch(t, y)
        yield Level(i, t, y, z, reflection.taken() if reflection else None)
        if restart:
            y, z = given(i, t)
            f = driver.values(t, y, z)
        later = y, f
        if report is not None:
            report(f"steps on {space.size:,} points", 1 - t / steps.T)
