"""Bounds on errors that runs could share, from points at which no train was fitted.

Where the rank that a function needs is far above any that is tried, each run misses nearly the same, and
their gaps show little of it. Nor do they show a feature that none of their nodes meets.

With the driver linearised around the run's own ỹ and z̃, a = ∂f/∂y and b = ∂f/∂z, the error of Y0 is

    E[ D_T (g - ỹ) + ∫ D (f - f̃) dt ],      D = exp ∫ a dt,

on paths whose W drifts by b, where f̃ is the train that the run took for the driver. These means are estimated
on fresh paths in all of the equation's coordinates, which share no frame and no node with the run. They count
only as far as they stand out from their noise. The terminal misfit e is also tried far out in the tails, and
there E[e W_T]/T gives its effect on Z0.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bsdelab.arrays import Array, finite
from bsdelab.expectations.trains import cores
from bsdelab.expectations.trains.pilot import driver_values
from bsdelab.expectations.trains.space import TrainSpace
from bsdelab.problems.systems.others import Batch, given
from bsdelab.problems.systems.system import place_of

# The terminal condition is tried at points that have so many coordinates in all.
_COORDINATES_TRIED = 1_200_000
# In few dimensions, it is tried at no more than so many points.
_MOST_POINTS = 40_000
# So many points are tried at once.
_BATCH = 2048
# A quarter of the points are shifted by these many standard deviations: along an axis, or their diagonal.
_SHIFTS = np.array([-5.5, -3.0, 3.0, 5.5])
# Another quarter are scaled so that |ξ| moves as far, but by a factor of no more than e to this power.
_MOST_SCALING = 0.9
# The terminal condition need not be defined where those points are so many times as dense as W.
_FAR_OUT = 1e3
# The fresh paths have so many coordinates in all.
_PATH_COORDINATES = 25_000
# In few dimensions, there are no more than so many of them.
_MOST_PATHS = 2000
# Without a drift in the driver, one point in a hundred million is so many standard deviations out on an axis.
_STRAYED = 5.7
# The counted work of reading a train of low rank at one coordinate of a point, in about seconds.
_PATH_WORK = 1e-7
# A core with so many entries doubles that work.
_ENTRIES_THAT_DOUBLE = 400
# The counted work of a call of the driver.
_CALL_WORK = 5e-5
# A mean counts only in so far as it is more than so many standard errors.
_SIGNIFICANT = 3.0
# A bound is so many times what the mean shows.
_MARGIN = 2.0


def bounds(whole: TrainSpace, k: int, fields: Sequence[tuple[float, Array]], has_kink: bool) -> Array:
    """On the errors of unknown k's Y0 and Z0. `fields` holds (t, y) along a run, from T backwards."""
    space, in_y = whole.own_parts[k], _on_fresh_paths(whole, k, fields[::-1])
    if not space.equation.is_linear:
        in_y += _second_order(space)
    found = np.array([in_y, in_y / math.sqrt(space.equation.T)]) + _of_terminal(space, has_kink)
    return np.where(np.isfinite(found), found, math.inf)


def _on_fresh_paths(space: TrainSpace, k: int, levels: Sequence[tuple[float, Array]]) -> float:
    """Each level stands for the time up to the next, in which the data are smooth."""
    (group, others), frame, T = place_of(space.equation, k), space.frame, space.equation.T
    generator = np.random.default_rng([space.layout.seed, 2])
    count = min(_PATH_COORDINATES // frame.d + 1, _MOST_PATHS)
    w, growth, total, strayed = np.zeros((frame.d, count)), np.zeros(count), np.zeros(count), 0.0
    for (t, values), (later, _) in pairwise([*levels, (T, levels[-1][1]), (T, levels[-1][1])]):
        is_end, xi = t == T, frame.axes.T @ w / space.root(t)
        rows = (
            [space.own_parts[k].terminal_values]
            if is_end
            else [values[k], *values[others], driver_values(space, t, values)[k]]
        )
        trains, bases = space.fitted(np.array(rows)), cores.bases_at(xi, space.layout.degrees)
        fits, x = cores.values_at(trains, bases), frame.walk.state(t, frame.walk.sigma @ w)
        space.spend(_work_of_reading(space, count))
        if is_end:
            misfit = group.equation.terminal(T, x) - fits[0]
        else:
            gradients = (
                cores.gradient_at([core[[j]] for core in trains], bases) for j in range(len(fits) - 1)
            )
            z = np.array([frame.axes @ each * (frame.walk.speed(t) / space.root(t)) for each in gradients])
            f, a, b = _linearised(space, Batch(group.equation.driver, 0, range(1, len(z))), t, x, fits, z)
            misfit, kept = (later - t) * (f - fits[-1]), math.exp(-frame.walk.reversion * (later - t))
            spread = math.sqrt(abs(frame.walk.variance(later) - kept**2 * frame.walk.variance(t)))
            w = kept * w + frame.walk.speed(t) * b * (later - t) + spread * generator.standard_normal(w.shape)
        # So far out the trains may be wild, and a misfit counts even if it is all noise.
        is_far, misfit = np.abs(xi).max(axis=0) > _STRAYED, finite(misfit) * np.exp(growth)
        total, strayed = total + misfit, strayed + np.abs(misfit[is_far]).sum() / count
        growth = growth if is_end else growth + a * (later - t)
    return _significant(abs(total.mean()), total.std() / math.sqrt(count)) + strayed


def _work_of_reading(space: TrainSpace, points: int) -> float:
    entries = space.layout.rank**2 * max(space.layout.degrees)
    return float(_PATH_WORK * points * space.frame.d * (1 + entries / _ENTRIES_THAT_DOUBLE))


def _linearised(
    space: TrainSpace, batch: Batch, t: float, x: Array, all_y: Array, all_z: Array
) -> tuple[Array, Array, Array]:
    """f, and its slopes in the unknown's own y and z."""
    (y, _, inputs), z = batch.arguments(all_y, all_z), all_z[0]
    driver, b = given(batch.field, lambda t, x: inputs), np.zeros(z.shape)
    f, a = (np.broadcast_to(each, y.shape) for each in driver.with_slope_at(t, x)(y, z))
    if driver.depends_on("z"):
        space.spend(len(z) * (_PATH_WORK * z.size / 10 + _CALL_WORK))
        b = driver.gradient_in_z(t, x, y, z)
    return f, finite(a), finite(b)


def _significant(size: float, error: float) -> float:
    return _MARGIN * max(size - _SIGNIFICANT * error, 0)


def _of_terminal(space: TrainSpace, has_kink: bool) -> tuple[float, float]:
    """From the mean of g less its train, and its slope, by importance sampling."""
    frame, T, g = space.frame, space.equation.T, space.equation.terminal
    train = space.fitted(space.terminal_values[None])
    generator = np.random.default_rng([space.layout.seed, 1])
    # Where g is averaged along a leading axis, the train stands for that average. One batch then does, since
    # the average is far smoother than g, and far dearer.
    is_averaged = space.layout.averages and frame.leading > 0
    batches = 1 if is_averaged else math.ceil(min(_COORDINATES_TRIED / frame.d, _MOST_POINTS) / _BATCH)
    directions = np.vstack([np.eye(frame.m), np.full(frame.m, frame.m**-0.5)])
    # The first axis and the diagonal are the likeliest to matter.
    shares = np.full(frame.m + 1, 0.5 / (frame.m + 1))
    shares[[0, -1]] += 1 / 4
    scales = np.exp((_SHIFTS / math.sqrt(2 * frame.m)).clip(-_MOST_SCALING, _MOST_SCALING))
    sums, variances = np.zeros((2, 1 + frame.m))
    for _ in range(batches):
        space.spend(_work_of_reading(space, _BATCH))
        xi, quarter = generator.standard_normal((frame.m, _BATCH)), _BATCH // 4
        chosen = directions[generator.choice(len(shares), quarter, p=shares)]
        xi[:, :quarter] += chosen.T * generator.choice(_SHIFTS, quarter)
        xi[:, -quarter:] *= generator.choice(scales, quarter)
        along, squares = directions @ xi, (xi**2).sum(axis=0)
        # The density of the moved points, over that of the others.
        shifted = [shares @ np.exp(shift * along - shift**2 / 2) for shift in _SHIFTS]
        scaled = [np.exp(squares * (1 - scale**-2) / 2 - frame.m * math.log(scale)) for scale in scales]
        ratios = np.mean([*shifted, *scaled], axis=0)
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
        errors = np.where(np.isfinite(ratios), (exact - fit) * 2 / (1 + ratios), 0)
        terms = np.vstack([errors, errors * xi])
        sums, variances = sums + terms.sum(axis=1), variances + (terms**2).sum(axis=1)
    means, noises = sums / (batches * _BATCH), np.sqrt(variances) / (batches * _BATCH)
    # Across several axes a kink leaves a bias that may hide in the noise.
    hidden = _MARGIN * noises[0] if has_kink and frame.m > 1 else 0.0
    in_y = _significant(abs(means[0]), noises[0]) + hidden
    # The norm of noise alone is close to its mean.
    beyond = np.linalg.norm(means[1:]) - np.linalg.norm(noises[1:])
    return in_y, (_significant(float(beyond), noises[1:].max()) + in_y) / math.sqrt(T)


def _second_order(space: TrainSpace) -> float:
    """What a curved driver makes of a terminal misfit whose mean is 0.

    A part of degree p has a squared slope of p times its square, over T, and lasts for T/p. So it does as
    much as the whole misfit would with a slope of itself over √T, lasting for T.
    """
    T, f, samples = space.equation.T, space.equation.driver, space.samples
    y, x = space.sampled_terminal[samples], space.points(T)[:, samples]
    z = space.terminal()[1][:, samples]
    fit = cores.values_at(space.fitted(space.terminal_values[None]), space.bases(T))[0]
    misfit = y - fit[-len(y) :]
    along = np.random.default_rng(0).choice([-1, 1], z.shape) * (misfit / math.sqrt(T * len(z)))
    lower, middle, upper = (f(T, x, y + side * misfit, z + side * along) for side in (-1, 0, 1))
    return T * float(np.abs(finite(lower - 2 * middle + upper)).mean())
