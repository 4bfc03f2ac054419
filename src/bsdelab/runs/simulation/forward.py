"""Seeded paths of the forward process."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from bsdelab.arrays import Array
from bsdelab.problems.equation import Equation

# Substeps over the horizon. Their bias is then below the sampling error of a million paths.
_SUBSTEPS, _MOST_SUBSTEPS = 1024, 2**20
# More are taken where the drift is stiff: so many to each of its time constants.
_STEPS_A_TIME_CONSTANT = 16

# (t, x) ↦ the drift and the diffusion.
Coefficients = Callable[[float, Array], tuple[Array, Array]]


def simulate(equation: Equation, times: Array, count: int, seed: int, walls: Array) -> Array:
    """X, shaped (d, paths, times): exact where it is a function of t and W, and else by short steps."""
    random, d = np.random.default_rng(seed), equation.d
    x0 = np.array(equation.x0)[:, None]
    if equation.walk is not None:
        geometric, mu, sigma = equation.walk
        steps = random.standard_normal((count, len(times), d)) * np.sqrt(np.diff(times, prepend=0))[:, None]
        rates = mu - np.where(geometric, (sigma**2).sum(axis=1) / 2, 0)
        moves = np.moveaxis(steps.cumsum(axis=1) @ sigma.T + np.outer(times, rates), -1, 0)
        x0, is_geometric = x0[..., None], np.array(geometric)[:, None, None]
        return np.asarray(np.where(is_geometric, x0 * np.exp(moves), x0 + moves))
    low, high = walls[..., None]
    # Full truncation: the state may pass a wall, while X and the coefficients stay on it.
    state, found = np.repeat(x0, count, axis=1), []
    for start, end in pairwise([0.0, *times.tolist()]):
        substeps = substeps_of(equation.T, equation.coefficients, start, end, state.clip(low, high))
        for k in range(substeps):
            h = (end - start) / substeps
            increments = random.standard_normal((d, count)) * math.sqrt(h)
            state = heun(equation.coefficients, start + (k + 0.5) * h, h, state, increments, walls[..., None])
        found.append(state.clip(low, high))
    return np.stack(found, axis=-1)


def heun(
    coefficients: Coefficients, t: float, h: float, state: Array, increments: Array, walls: Array
) -> Array:
    """Euler's step around t, with the drift averaged over both of its ends."""
    drift, sigma = coefficients(t, state.clip(*walls))
    noise = np.einsum("kjn,jn->kn", sigma, increments)
    later = coefficients(t, (state + drift * h + noise).clip(*walls))[0]
    return np.asarray(state + np.where(np.isfinite(later), (drift + later) / 2, drift) * h + noise)


def substeps_of(T: float, coefficients: Coefficients, start: float, end: float, x: Array) -> int:
    """From the drift's slope along each coordinate, at the typical path."""
    x, t = x[:, np.isfinite(x).all(axis=0)], (start + end) / 2
    drift, rates = coefficients(t, x)[0], [0.0]
    for k, row in enumerate(x if x.size else ()):
        shifted = x.copy()
        shifted[k] += (shift := 1e-6 * (np.abs(row).mean() or 1))
        slopes = (coefficients(t, shifted)[0][k] - drift[k]) / shift
        rates.append(float(np.median(np.abs(np.nan_to_num(slopes)))))
    in_all = min(max(_SUBSTEPS, _STEPS_A_TIME_CONSTANT * max(rates) * T), _MOST_SUBSTEPS)
    return math.ceil(in_all * (end - start) / T * (1 - 1e-9))
