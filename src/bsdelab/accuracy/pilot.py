"""A cheap, robust solve that shows what the data cannot: how large, steep and stiff the solution gets."""

import math
from typing import NamedTuple

import numpy as np

from bsdelab.accuracy.survey import highest_difference
from bsdelab.accuracy.terrain import Terrain
from bsdelab.arrays import Array, Mask
from bsdelab.expectations.grid.tensor import Mesh
from bsdelab.expectations.interface import Law
from bsdelab.schemes.families import member
from bsdelab.stepping.driver import Diverged, Driver, FadedDriver
from bsdelab.stepping.loop import Level, sweep
from bsdelab.stepping.starts import terminal_values
from bsdelab.stepping.time_grids import UniformTimeGrid

_FEWEST_STEPS = 8
_MOST_STEPS = 1024
_CORE_DEPTH = 3.0
_INNER_DEPTH = 2.0


class Traits(NamedTuple):
    scale: float  # the greatest mean of |y|
    stiffness: float  # T times the greatest |∂f/∂y|
    shift: float  # how many standard deviations ∂f/∂z carries the process, as a change of measure
    roughness: tuple[float, ...]  # the relative error of the stencils on y, along each axis


def fly(terrain: Terrain, mesh: Mesh) -> Traits:
    """Implicit Euler, with more steps until they follow the driver.

    If it blows up, the traits are those of the terminal values, and the grid is taken to be too coarse.
    """
    equation = terrain.equation
    T, f = equation.T, equation.driver
    space = terrain.space(mesh)
    terminal = terminal_values(equation, space, terrain.rough_terminal)
    core: Mask = space.squared_depth <= max(_CORE_DEPTH**2, space.squared_depth.min())
    # Further out, the edges' error passes for roughness.
    weights = (np.exp(space.squared_depth / -4) * (space.squared_depth <= _INNER_DEPTH**2)).reshape(
        space.shape
    )

    def rates(level: Level) -> Array:
        """T times the least and greatest ∂f/∂y, and T |∂f/∂z|²."""
        at = (level.t, [x[core] for x in space.points(level.t)], level.y[core], level.z[:, core])
        in_y = np.nan_to_num(f.derivative("y")(*at), posinf=0, neginf=0)
        in_z = sum(
            np.nan_to_num(f.derivative(f"z{j + 1}")(*at), posinf=0, neginf=0) ** 2 for j in range(equation.d)
        )
        return np.array([-T * in_y.min(), T * in_y.max(), T * np.max(in_z)])

    def roughness(level: Level) -> list[float]:
        y = level.y.reshape(space.shape)
        return [
            float((highest_difference(y.swapaxes(axis, -1), p) * weights.swapaxes(axis, -1)).max())
            for axis, p in enumerate(space.half_widths)
        ]

    n, kind = _FEWEST_STEPS, Driver
    while True:
        driver = kind(f, space, terminal, lambda: math.inf)
        terminal_size = driver.largest
        levels = sweep(
            driver,
            space,
            UniformTimeGrid(member("implicit-euler", 1), T, n),
            Law(math.inf, 0, 0),
            lambda i, t: terminal,
            1,
        )
        seen, rough, survived = [], [[0.0] * equation.d], True
        try:
            for level in levels:
                if level.i % (n // _FEWEST_STEPS) == 0:
                    seen.append(rates(level))
                    if level.i % (n // 2) == 0 and level.i < n and not terrain.is_rough:
                        rough.append(roughness(level))
        except Diverged:
            survived = False
        # At T itself a jump makes z as large as the grid allows, but only for an instant.
        found = np.array(seen[1:] if survived and terrain.rough_terminal else seen)
        pull, push, drag = found.max(axis=0)
        if (survived and n >= max(3 * push, drag)) or n == _MOST_STEPS:
            break
        n = min(4 * n, _MOST_STEPS)
        kind = kind if survived or driver.is_affine else FadedDriver
    if not survived:
        pull, push, drag = seen[0]
        return Traits(terminal_size, max(pull, push), min(math.sqrt(drag), 4), (math.inf,) * equation.d)
    relative = np.max(rough, axis=0) / (driver.largest or 1)
    return Traits(
        driver.largest, max(pull, push), float(np.sqrt(found[:, 2]).mean()), tuple(relative.tolist())
    )
