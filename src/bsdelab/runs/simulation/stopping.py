"""Paths in d = 1 that jump on dates, stop at a boundary, or are steered by the solution."""

import math
from itertools import pairwise

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.stored.solution import StoredSolution
from bsdelab.problems.conditions.keys import SAME_DATE
from bsdelab.problems.equation import Equation
from bsdelab.runs.simulation.forward import Coefficients, heun, substeps_of

# For the coefficients of a coupled equation, y and z are tabled at so many times and states.
_TIMES, _STATES = 65, 401


def simulate_stopped(
    equation: Equation, solution: StoredSolution, times: Array, count: int, seed: int
) -> tuple[Array, Array]:
    """X, shaped (1, paths, times), and when each path leaves the domain; inf if it does not.

    It stays where it has left. On a date, X is that just after the events.
    """
    random, conditions, T = np.random.default_rng(seed), equation.conditions, equation.T
    is_steered = equation.spec.coupled_by not in (None, ("driver",))
    coefficients = _steered(equation, solution) if is_steered else equation.coefficients
    walk, (low, high) = None if is_steered else equation.walk, conditions.ends or (-math.inf, math.inf)
    # An end of the domain is no wall: a step must be free to cross it.
    walls = np.where(solution.walls == [[low], [high]], [[-math.inf], [math.inf]], solution.walls)[..., None]
    state, exits, found = np.full((1, count), equation.x0[0]), np.full(count, math.inf), {}
    asked = [conditions.date_near(t) or t for t in times.tolist()]
    knots = sorted({0.0, *asked, *(date for date in conditions.dates if date < times[-1] + SAME_DATE * T)})
    found[0.0] = state
    for start, end in pairwise(knots):
        substeps = (
            1
            if walk and not conditions.ends
            else substeps_of(T, coefficients, start, end, state.clip(*walls))
        )
        for k in range(substeps):
            h = (end - start) / substeps
            t, noise = start + (k + 0.5) * h, random.standard_normal((1, count)) * math.sqrt(h)
            moved = _exact(walk, state, h, noise) if walk else heun(coefficients, t, h, state, noise, walls)
            if conditions.ends:
                variance = h * (coefficients(t, state)[1] * coefficients(t, moved.clip(low, high))[1])[0]
                chance = random.random(count)
                for end_of_domain, side in ((low, -1), (high, 1)):
                    # That of a Brownian bridge, which is 1 if the step has ended beyond.
                    room = side * (end_of_domain - state) * np.maximum(side * (end_of_domain - moved), 0)
                    crosses = ((room == 0) | (np.exp(-2 * room / np.abs(variance)) > chance))[0]
                    moved[:, crosses], chance = end_of_domain, 1 - chance
                    exits[crosses & np.isinf(exits)] = t
                moved = np.where(exits < t, state, moved)
            state = moved
        for event in conditions.events.get(end, ()):
            if event.x is not None:
                state = np.where(np.isinf(exits), event.x(end, state.clip(*walls)), state)
                exits[np.isinf(exits) & ((state <= low) | (state >= high))[0] & bool(conditions.ends)] = end
        found[end] = state.clip(*walls)
    return np.stack([found[t] for t in asked], axis=-1), exits


def _exact(walk: tuple[list[bool], Array, Array], x: Array, h: float, noise: Array) -> Array:
    (is_geometric,), mu, sigma = walk
    move = (mu - is_geometric * sigma**2 / 2) * h + sigma * noise
    return np.asarray(x * np.exp(move) if is_geometric else x + move)


def _steered(equation: Equation, solution: StoredSolution) -> Coefficients:
    times = np.linspace(0, equation.T, _TIMES)
    low, high = np.array([solution.extent(t)[:, 0] for t in times]).T
    states = np.linspace(low, high, _STATES + 2, axis=1)[:, 1:-1]
    # Evenly in the logarithm, where the nodes of a price are.
    if states.min() > 0 and states.max() > 10 * states.min():
        states = np.geomspace(states[:, 0], states[:, -1], _STATES, axis=1)
    values = solution.at(times.repeat(_STATES), states.reshape(1, -1)).values
    table = np.array([values.y, values.z[0]]).reshape(2, _TIMES, _STATES)

    def coefficients(t: float, x: Array) -> tuple[Array, Array]:
        k = min(int(position := t / equation.T * (_TIMES - 1)), _TIMES - 2)
        y, z = (
            (k + 1 - position) * np.interp(x[0], states[k], rows[k])
            + (position - k) * np.interp(x[0], states[k + 1], rows[k + 1])
            for rows in table
        )
        return equation.drift[0](t, x, y, [z])[None], equation.diffusion[0][0](t, x, y, [z])[None, None]

    return coefficients
