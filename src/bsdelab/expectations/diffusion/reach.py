"""Where a general diffusion can go.

By the theory of large deviations, the paths of up to ρ standard deviations are those of
dx = (b + σ u) dt with ∫|u|² ≤ ρ². A family of such controls traces out the region without sampling noise.
See Freidlin and Wentzell, "Random Perturbations of Dynamical Systems".
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.caching import cached_on_first_argument
from bsdelab.expectations.charts import LARGEST_STATE
from bsdelab.expectations.jumps.reach import ON_WALL, landings, on_line
from bsdelab.numerics.roots import bisected
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import coordinate_names

# The numbers of standard deviations for which paths are followed.
DEPTHS = np.array([0.0, 1, 2, 3, 4, 6, 8, 11, 15, 21, 30, 42])
# The midpoint rule along the paths takes so many steps to each time constant of the drift.
_STEPS_A_TIME_CONSTANT = 3
# A path has at least so many steps.
_FEWEST_STEPS = 48
# A path has at most so many steps, however stiff the drift.
_MOST_STEPS = 8000
# One step takes a path at most this share of the way to a wall.
_TOWARDS_WALL = 0.9
# After so many time constants, a linear drift has forgotten x0, and the paths go nowhere new.
_FORGOTTEN = 16
# A wall is looked for at these many standard deviations from x0.
_WALL_DISTANCES = np.geomspace(1e-3, 1e3, 200)
# A wall must be one at these shares of T. They are irregular, so that no season deceives.
_WALL_TIMES = (0.13, 0.57, 0.98)
# The coefficients are compared at these two shares of the way from a wall to x0, a hundredfold apart.
_NEXT_TO_WALL = np.array([1e-10, 1e-8])
# A coefficient vanishes at a wall if it is so many times smaller at the nearer point, as any power is.
_VANISHING = 1.01
# A diffusion that is at least so many times smaller at the nearer point vanishes about linearly, or faster.
_LINEAR = 60
# A diffusion that is under so many times smaller at the nearer point vanishes more slowly than a square root.
_SQUARE_ROOT = 10 / 1.001
# At a wall, a drift outwards of under this share of the usual speed is round-off.
_NO_DRIFT = 1e-6
# Jumps are tried from these multiples of x0's distance from a wall.
_FROM_WALL = np.array([1e-6, 0.01, 0.5, 1.0, 3.0])
# A mark that is less likely than this up to T crosses no wall.
_NEVER = 1e-16


class Wall(NamedTuple):
    """An end of the state space: the diffusion vanishes there, and the drift does not point out."""

    position: float
    # The diffusion vanishes at least linearly, so the process never comes close on a logarithmic scale.
    is_remote: bool
    # It vanishes more slowly than a square root and the drift vanishes too, so the process arrives and stays.
    absorbs: bool


Walls = tuple[Wall | None, Wall | None]


@cached_on_first_argument
def walls_and_reach(equation: Equation) -> tuple[list[Walls], Array]:
    """The walls of each axis; and the least and greatest x at each time, shaped (2, d, depths, times)."""
    regimes = _regimes(equation)
    walls = [(_shared(regimes, axis, 0), _shared(regimes, axis, 1)) for axis in range(equation.d)]
    return walls, _reach(regimes, walls)


@cached_on_first_argument
def own_walls(equation: Equation) -> list[Walls]:
    """Those of one unknown's process."""
    found = [_find_walls(equation, axis) for axis in range(equation.d)]
    if equation.process.jumps:
        # All the sources move the same coordinate.
        source = equation.process.jumps[0]
        (axis,), process = source.axes, equation.entrywise
        if not process.coefficients(equation.T / 2, source.x0)[1][axis].any():
            # Without a diffusion, a wall is where the jumps vanish.
            rows = [
                [source.fields[1]] * equation.d if k == axis else row
                for k, row in enumerate(process.diffusion)
            ]
            found[axis] = _find_walls(replace(equation, process=replace(process, diffusion=rows)), axis)
        lower, upper = (wall if wall and _holds(equation, axis, wall) else None for wall in found[axis])
        found[axis] = lower, upper
    return found


def _holds(equation: Equation, axis: int, wall: Wall) -> bool:
    """Whether no jump crosses it. Raises if one leads to where the coefficients have no value."""
    room = equation.x0[axis] - wall.position
    x = wall.position + room * _FROM_WALL
    for source, sizes, weights in landings(equation, axis, x):
        landed = x[:, None] + sizes
        is_past = (landed - wall.position) / room < -ON_WALL * _FROM_WALL[:, None]
        has_stopped = equation.conditions.has_left(on_line(equation, axis, landed))
        crosses = is_past & (weights * equation.T > _NEVER) & ~has_stopped
        if crosses.any():
            likeliest = np.unravel_index(np.where(crosses, weights, 0).argmax(), crosses.shape)
            there = on_line(equation, axis, landed[likeliest][None])
            if all(
                np.isfinite(each).all() for each in equation.entrywise.coefficients(equation.T / 2, there)
            ):
                return False
            raise source.blame(
                f"takes X from {x[likeliest[0]]:.4g} to {landed[likeliest]:.4g}, where the drift or the "
                f"diffusion is undefined. Keep it on this side of {wall.position:g}, "
                "or stop X there with a domain"
            )
    at_wall = np.array([wall.position + room * _NEXT_TO_WALL[0]])
    drift = equation.entrywise.drift[axis](equation.T / 2, on_line(equation, axis, at_wall)).item()
    compensator = sum((sizes * weights).sum() for _, sizes, weights in landings(equation, axis, at_wall))
    is_steady = not any(source.rate.depends_on("t") for source in equation.process.jumps)
    if is_steady and (drift - compensator) / room * equation.T < -_NO_DRIFT:
        raise equation.entrywise.drift[axis].blame(
            f"less the jumps' compensator, {compensator:.4g}, takes X past {wall.position:g}, where its "
            "states end. Jumps are compensated; to undo that, add their mean to the drift"
        )
    return True


def _regimes(equation: Equation) -> list[Equation]:
    """One unknown for each way in which X moves."""
    return list({own if equation.jumps_far else own.process: own for own in equation.distinct[::-1]}.values())


def _shared(regimes: list[Equation], axis: int, side: int) -> Wall | None:
    """The outermost wall of any regime, if none of the others passes it."""
    walls = [own_walls(own)[axis][side] for own in regimes]
    outermost = (max if side else min)(filter(None, walls), key=lambda wall: wall.position, default=None)
    if outermost is None:
        return None
    for own in (own for own, wall in zip(regimes, walls, strict=True) if not wall):
        x = np.c_[list(own.x0)]
        x[axis] = outermost.position
        drift, sigma = own.entrywise.coefficients(own.T / 2, x)
        if sigma[axis].any() or not (1 if side else -1) * drift[axis].item() <= 0:
            return None
    return outermost._replace(is_remote=all(wall.is_remote for wall in filter(None, walls)))


def _find_walls(equation: Equation, axis: int) -> Walls:
    start = np.array(equation.x0)
    drift, sigma = equation.entrywise.coefficients(0.0, start[:, None])
    if not sigma[axis].any():
        # It may start on the wall.
        start += 1e-3 * equation.T * np.nan_to_num(drift[:, 0])
    return _wall(equation, start, axis, -1), _wall(equation, start, axis, 1)


def _wall(equation: Equation, start: Array, axis: int, side: int) -> Wall | None:
    def along(positions: Array) -> tuple[Array, Array]:
        """The drift and the diffusion's row, at three times."""
        x = np.repeat(start[:, None], len(positions), axis=1)
        x[axis] = positions
        found = [equation.entrywise.coefficients(share * equation.T, x) for share in _WALL_TIMES]
        return np.array([b[axis] for b, _ in found]), np.concatenate([sigma[axis] for _, sigma in found])

    def is_beyond(drift: Array, sigma: Array, before: Array) -> Mask:
        """Whether the drift is undefined, or the diffusion has vanished or turned since it was `before`."""
        return np.asarray(~(np.isfinite(drift).all(axis=0) & ((sigma * before).sum(axis=0) > 0)))

    here = start[axis]
    drift_here, sigma_here = along(np.array([here]))
    scale = float(np.abs(sigma_here).max()) * math.sqrt(equation.T)
    if not 0 < scale < math.inf:
        return None
    # The diffusion may only touch zero, which no scan would show. It most often does so at 0.
    distances = np.unique([0, *scale * _WALL_DISTANCES, max(-side * here, 0)])
    positions = here + side * distances
    drift, sigma = along(positions)
    first = is_beyond(drift, sigma, np.hstack([sigma[:, :1], sigma[:, :-1]])).argmax()
    if first == 0:
        return None
    inner = sigma[:, [first - 1]]
    _, (outer,) = bisected(
        lambda x: is_beyond(*along(x[0]), inner)[None], positions[[first - 1]], positions[[first]]
    )
    wall = 0.0 if abs(outer) <= 1e-12 * abs(here) else float(f"{outer:.13g}")
    drift, sigma = along(wall + (here - wall) * _NEXT_TO_WALL)
    nearer, near = np.linalg.norm(sigma, axis=0)
    outwards = (side * drift[:, 0]).max() > _NO_DRIFT * (np.abs(drift_here).max() + scale / equation.T)
    if outwards or not nearer <= near / _VANISHING:
        return None
    is_still = np.abs(drift[:, 0]).max() <= np.abs(drift[:, 1]).max() / _VANISHING
    return Wall(wall, bool(nearer <= near / _LINEAR), bool(is_still and nearer > near / _SQUARE_ROOT))


def _reach(regimes: list[Equation], walls: list[Walls]) -> Array:
    """In each step, a path takes the regime that brings it furthest."""
    first, d = regimes[0], regimes[0].d
    T, steps = (max(each) for each in zip(*map(_horizon, regimes), strict=True))
    profiles = np.unique(np.concatenate([_profiles(own, T, steps) for own in regimes]), axis=0)
    # Fixed directions, then those that push one coordinate as hard as they can.
    diagonals = [np.eye(d)[k] + sign * np.eye(d)[j] for k in range(d) for j in range(k) for sign in (1, -1)]
    fixed = np.array([*np.eye(d), *(diagonal / math.sqrt(2) for diagonal in diagonals)]).T
    shape = (len(DEPTHS), len(profiles), 2, fixed.shape[1] + d)
    strength = DEPTHS[:, None, None, None] * np.array([1, -1])[:, None]
    x = np.array(first.x0).reshape(d, 1, 1, 1, 1) + np.zeros(shape)
    ends = np.array(
        [
            [s * math.inf if w is None else w.position for s, w in zip((-1, 1), pair, strict=True)]
            for pair in walls
        ]
    )
    low, high = ends.T.reshape(2, d, 1, 1, 1, 1)

    def velocity(equation: Equation, t: float, x: Array, push: Array, fallback: Array) -> Array:
        drift, sigma = equation.entrywise.coefficients(t, x)
        rows = np.stack([sigma[k, ..., k - d] for k in range(d)], axis=-1)
        rows /= np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
        directions = np.concatenate(
            [np.broadcast_to(fixed[:, None, None, None], (d, *shape[:3], fixed.shape[1])), rows], axis=-1
        )
        found = drift + (sigma * directions).sum(axis=1) * push
        # A path goes on into a region where a formula is undefined, so that the fault is seen later.
        return np.where(np.isfinite(found), found, fallback)

    def moved(x: Array, change: Array) -> Array:
        """Never across a wall, and never to infinity."""
        change = np.clip(change, _TOWARDS_WALL * (low - x), _TOWARDS_WALL * (high - x))
        return np.asarray(np.clip(x + change, -LARGEST_STATE, LARGEST_STATE))

    def advanced(equation: Equation, step: int, x: Array, speed: Array) -> tuple[Array, Array]:
        push = strength * profiles[:, step, None, None]
        speed = velocity(equation, (step + 0.01) * dt, x, push, speed)
        speed = velocity(equation, (step + 0.5) * dt, moved(x, speed * dt / 2), push, speed)
        x = moved(x, speed * dt)
        for date in equation.conditions.dates if equation.jumps_far else ():
            if step == min(int(date / dt), steps - 1):
                after = equation.conditions.states(date, x, np.zeros(shape, dtype=bool))[-1]
                x = moved(x, np.nan_to_num(after - x))
        return x, speed

    aims = np.hstack([fixed, np.eye(d)])[:, None, None, None] * np.array([1, -1])[:, None]
    extremes, speed, dt = [(x.min(axis=(2, 3, 4)),) * 2], np.zeros_like(x), T / steps
    for step in range(steps):
        (x, speed), *others = [advanced(own, step, x, speed) for own in regimes]
        for other, other_speed in others:
            is_further = ((other - x) * aims).sum(axis=0) > 0
            x, speed = np.where(is_further, other, x), np.where(is_further, other_speed, speed)
        extremes.append((x.min(axis=(2, 3, 4)), x.max(axis=(2, 3, 4))))
    return np.moveaxis(np.array(extremes), 0, -1)


def _horizon(equation: Equation) -> tuple[float, int]:
    """How long to follow the paths, and in how many steps."""
    start = np.array(equation.x0)[:, None]
    drift, sigma = equation.entrywise.coefficients(equation.T / 2, start)
    spread = np.linalg.norm(sigma[..., 0], axis=1) * math.sqrt(equation.T) + np.abs(drift[:, 0]) * equation.T
    shifts = 1e-2 * spread + 1e-9 * (np.abs(start[:, 0]) + 1e-9)
    change = equation.entrywise.coefficients(equation.T / 2, start + np.diag(shifts))[0] - drift
    rates, T = np.linalg.eigvals(np.nan_to_num(change / shifts, posinf=0, neginf=0)), equation.T
    slopes = (
        field.derivative(name) for field in equation.entrywise.drift for name in coordinate_names(equation.x0)
    )
    if (
        equation.process.is_autonomous
        and not equation.jumps_far
        and rates.real.max() < 0
        and not any(slope.depends_on("x") for slope in slopes)
    ):
        T = min(T, _FORGOTTEN / -float(rates.real.max()))
    return T, int(np.clip(_STEPS_A_TIME_CONSTANT * np.abs(rates).max() * T, _FEWEST_STEPS, _MOST_STEPS))


def _profiles(equation: Equation, T: float, steps: int) -> Array:
    """Controls in time of unit energy: bursts at the start, bursts at the end, and one that follows σ."""
    lengths = [steps >> shift for shift in range(steps.bit_length() - 2)]
    bursts = [np.arange(steps) < length for length in lengths]
    start = np.array(equation.x0)[:, None]
    times = np.linspace(0.01, 0.99, 24) * T
    sizes = np.nan_to_num(
        [np.linalg.norm(equation.entrywise.coefficients(t, start)[1]) for t in times], posinf=0
    )
    following = np.interp(np.linspace(0, T, steps), times, sizes) + 1e-100
    profiles = np.array([*bursts, *(burst[::-1] for burst in bursts[1:]), following], dtype=float)
    normalised: Array = profiles / np.sqrt((profiles**2).mean(axis=1, keepdims=True) * T)
    return normalised
