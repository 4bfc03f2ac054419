"""The backward loop, which serves every scheme, time grid, dimension and kind of expectation."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Law, Space
from bsdelab.stepping.driver import Driver
from bsdelab.stepping.progress import reporter
from bsdelab.stepping.time_grids import TimeGrid

# (i, t_i) ↦ (y, z)
Values = Callable[[int, float], tuple[Array, Array]]


class Level(NamedTuple):
    i: int
    t: float
    y: Array
    z: Array


def sweep(
    driver: Driver,
    space: Space,
    time_grid: TimeGrid,
    law: Law,
    given: Values,
    starting: int,
    forcing: Values | None = None,
    restart: bool = False,
) -> Iterator[Level]:
    """The levels n, n - 1, ..., 0, of which the first `starting` are `given`.

    `forcing` perturbs both equations of each step. With `restart`, each step builds on given values
    in place of computed ones, so that it shows its own error alone.
    """
    history, report = space.history(time_grid, law), reporter.get()
    y, z = given(time_grid.n, time_grid.T)
    f = driver.values(time_grid.T, y, z)
    yield Level(time_grid.n, time_grid.T, y, z)
    for i in range(time_grid.n - 1, -1, -1):
        step = time_grid.step(i)
        t = step.t
        history.advance(i, step, y, f)
        if i > time_grid.n - starting:
            y, z = given(i, t)
            f = driver.values(t, y, z)
        else:
            y, predicted, z = history.sums(step)
            if forcing is not None:
                on_y, on_z = forcing(i, t)
                y, z = y + on_y, z + on_z
            if step.h_b0 and not time_grid.is_predicted:
                y, f = driver.implicit(t, y, predicted, z, step.h_b0)
            else:
                if step.h_b0:
                    y = y + step.h_b0 * driver.values(t, predicted, z)
                f = driver.values(t, y, z)
        driver.watch(t, y)
        yield Level(i, t, y, z)
        if restart:
            y, z = given(i, t)
            f = driver.values(t, y, z)
        if report is not None:
            report(f"{time_grid.n:,} steps on {space.size:,} points", 1 - i / time_grid.n)
