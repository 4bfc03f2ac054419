"""Bounds on errors that runs could share, from points at which no train was fitted.

Where the rank that a function needs is far above any that is tried, each run misses nearly the same, and
their gaps show little of it. Nor do they show a feature that none of their nodes meets.

To first order, a misfit e of the terminal condition changes Y0 by E[e] and Z0 by E[e W_T]/T, and a misfit of
the driver adds the integral of its mean over time. These means are estimated from random points, and count
only as far as they stand out from the noise of that estimate.
"""

import math
from collections.abc import Sequence

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.trains import cores
from bsdelab.expectations.trains.frame import finite
from bsdelab.expectations.trains.pilot import driver_values
from bsdelab.expectations.trains.space import TrainSpace

# The terminal condition is tried at points that have so many coordinates in all.
_COORDINATES_TRIED = 1_200_000
# In few dimensions, it is tried at no more than so many points.
_MOST_POINTS = 40_000
# So many points are tried at once.
_BATCH = 2048
# Half of the points are moved by these many standard deviations: along an axis, or along their diagonal.
_SHIFTS = np.array([-5.5, -3.0, 3.0, 5.5])
# The terminal condition need not be defined where the moved points are so many times as dense as W.
_FAR_OUT = 1e3
# A mean counts only in so far as it is more than so many standard errors.
_SIGNIFICANT = 3.0
# A bound is so many times what the mean shows.
_MARGIN = 2.0


def bounds(space: TrainSpace, fields: Sequence[tuple[float, Array]], has_kink: bool) -> Array:
    """On the errors of Y0 and Z0. `fields` holds (t, y) along a run."""
    equation, T = space.equation, space.equation.T
    levels = [(T, space.terminal_values), *(level for level in fields if level[0] > 0)]
    in_y, in_z = _of_terminal(space, has_kink)
    ends = [*(t for t, _ in levels), 0.0]
    for (t, y), end in zip(levels, ends[1:], strict=True):
        f = driver_values(space, t, y)
        fits = cores.values_at(space.fitted(np.array([y, f])), space.bases(t))[:, -int(space.samples.sum()) :]
        in_f = f[space.samples] - fits[1]
        mean = _significant(abs(in_f.mean()), in_f.std() / math.sqrt(len(in_f)))
        if t == T and not equation.is_linear:
            mean += _second_order(space, space.sampled_terminal[space.samples] - fits[0]) / (t - end)
        in_y, in_z = in_y + (t - end) * mean, in_z + (t - end) * mean / math.sqrt(T)
    return np.where(np.isfinite([in_y, in_z]), [in_y, in_z], math.inf)


def _significant(size: float, error: float) -> float:
    return _MARGIN * max(size - _SIGNIFICANT * error, 0)


def _of_terminal(space: TrainSpace, has_kink: bool) -> tuple[float, float]:
    """From the mean of g less its train, and its slope, by importance sampling."""
    frame, T, g = space.frame, space.equation.T, space.equation.terminal
    train = space.fitted(space.terminal_values[None])
    generator = np.random.default_rng([space.layout.seed, 1])
    # Where g is averaged along a leading axis, the train stands for that average.
    # It is far smoother and far dearer.
    is_averaged = space.layout.averages and frame.leading > 0
    batches = 1 if is_averaged else math.ceil(min(_COORDINATES_TRIED / frame.d, _MOST_POINTS) / _BATCH)
    directions = np.vstack([np.eye(frame.m), np.full(frame.m, frame.m**-0.5)])
    # The first axis and the diagonal are the likeliest to matter.
    shares = np.full(frame.m + 1, 0.5 / (frame.m + 1))
    shares[[0, -1]] += 1 / 4
    sums, squares = np.zeros((2, 1 + frame.m))
    for _ in range(batches):
        space.spend(1e-7 * _BATCH * frame.d * (1 + space.layout.rank**2 * max(space.layout.degrees) / 400))
        xi, half = generator.standard_normal((frame.m, _BATCH)), _BATCH // 2
        xi[:, :half] += directions[generator.choice(len(shares), half, p=shares)].T * generator.choice(
            _SHIFTS, half
        )
        along = directions @ xi
        # The density of the moved points, over that of the others.
        ratios = np.mean([shares @ np.exp(shift * along - shift**2 / 2) for shift in _SHIFTS], axis=0)
        w = math.sqrt(T) * xi
        noise = frame.loading @ w
        if frame.m < frame.d:
            # W has its share of the directions that the frame leaves out.
            rest = generator.standard_normal((frame.d, _BATCH)) * math.sqrt(T)
            noise += frame.walk.sigma @ (rest - frame.axes @ (frame.axes.T @ rest))
        exact = (
            space.along_first_axis(w, noise)
            if is_averaged
            else g.defined(T, frame.walk.state(T, noise), ratios < _FAR_OUT)
        )
        fit = cores.values_at(train, cores.bases_at(w / space.root(T), space.layout.degrees))[0]
        errors = (exact - fit) * 2 / (1 + ratios)
        terms = np.vstack([errors, errors * xi])
        sums, squares = sums + terms.sum(axis=1), squares + (terms**2).sum(axis=1)
    means, noises = sums / (batches * _BATCH), np.sqrt(squares) / (batches * _BATCH)
    # Across several axes a kink leaves a bias that may hide in the noise.
    hidden = _MARGIN * noises[0] if has_kink and frame.m > 1 else 0.0
    in_y = _significant(abs(means[0]), noises[0]) + hidden
    # The norm of noise alone is close to its mean.
    beyond = np.linalg.norm(means[1:]) - np.linalg.norm(noises[1:])
    return in_y, (_significant(float(beyond), noises[1:].max()) + in_y) / math.sqrt(T)


def _second_order(space: TrainSpace, misfit: Array) -> float:
    """What a curved driver makes of a misfit whose mean is 0.

    A part of degree p has a squared slope of p times its square, over T, and lasts for T/p. So it does as
    much as the whole misfit would with a slope of itself over √T, lasting for T.
    """
    T, f, samples = space.equation.T, space.equation.driver, space.samples
    y, x = space.sampled_terminal[samples], space.points(T)[:, samples]
    z = space.terminal()[1][:, samples]
    along = np.random.default_rng(0).choice([-1, 1], z.shape) * (misfit / math.sqrt(T * len(z)))
    lower, middle, upper = (f(T, x, y + side * misfit, z + side * along) for side in (-1, 0, 1))
    return T * float(np.abs(finite(lower - 2 * middle + upper)).mean())
