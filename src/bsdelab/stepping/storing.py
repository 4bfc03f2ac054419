"""What a run keeps of the march's levels. Each unknown is kept on its own."""

from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import Space
from bsdelab.expectations.stored.solution import Solution
from bsdelab.problems.equation import Equation
from bsdelab.stepping.loop import Level


class StoredLevel(NamedTuple):
    """On the space's window."""

    y: Array
    z: Array
    push: Array | None
    coefficients: Array


def stated_z(space: Space, level: Level) -> Array:
    """The user's z of every unknown, which for a coupled equation is not the march's."""
    if space.equation.stated.coupling is None:
        return level.z
    return space.equation.stated_z(level.t, space.points(level.t), level.y[0], level.z[0])[None]


def stored(space: Space, level: Level) -> list[StoredLevel]:
    nodes, found = space.window, []
    for k, (part, y, z) in enumerate(zip(space.parts, level.y, stated_z(space, level), strict=True)):
        push = None if level.push is None else level.push[k, nodes]
        found.append(
            StoredLevel(y[nodes], space.equation.whole_z(z[:, nodes]), push, part.coefficients(level.t, y))
        )
    return found


def empty_solutions(space: Space, times: Sequence[float]) -> list[Solution]:
    first, *others = [_empty_solution(space, times)] * len(space.parts)
    return [first, *(deepcopy(each, {id(each.x): each.x}) for each in others)]


def _empty_solution(space: Space, times: Sequence[float]) -> Solution:
    own = ([coordinate[space.window] for coordinate in space.points(t)] for t in times)
    x = np.array(list(map(space.equation.stated_x, times, own))).swapaxes(0, 1)
    y = np.full(x.shape[1:], np.nan)
    push = y.copy() if space.equation.conditions.obstacles else None
    coefficients = np.full(
        (len(times), len(space.coefficients(space.equation.T, np.zeros(space.size)))), np.nan
    )
    return Solution(
        x, y, np.full(x.shape, np.nan), space.window_shape, push, space.stored_basis(), coefficients
    )


def store(solutions: Sequence[Solution], k: int, levels: Sequence[StoredLevel]) -> None:
    for solution, level in zip(solutions, levels, strict=True):
        solution.y[k], solution.z[:, k] = level.y, level.z
        if solution.push is not None and level.push is not None:
            solution.push[k] = level.push
        if solution.coefficients is not None:
            solution.coefficients[k] = level.coefficients


def store_terminal(form: Equation, solutions: Sequence[Solution], has_kink: bool) -> None:
    """g itself at T, where the run began from values that only have its expectations."""
    for equation, solution in zip(form.stated.unknowns, solutions, strict=True):
        g, x = equation.terminal, solution.x[:, -1]
        nowhere = np.zeros(x.shape[1], dtype=bool)
        solution.y[-1] = g.defined(equation.T, x, nowhere)
        if g.is_formula or has_kink:
            solution.z[:, -1] = equation.z_of(g, equation.T, x, nowhere)
