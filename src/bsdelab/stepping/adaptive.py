"""Steps that choose their own length and order, from the gap between corrector and predictor.

They are AMB's, until the driver is seen to be stiff, and then BDF's. Each is 2^-k of its interval, so that
steps share their operators and their weights.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.interface import MeasuredSpace, Step
from bsdelab.stepping import obstacles
from bsdelab.stepping.driver import Diverged, LinearisedDriver
from bsdelab.stepping.intervals import Interval
from bsdelab.stepping.time_grids import Steps, adams_weights

# Steps of 2^-k T. A shorter one is lost in the round-off of t; with longer ones, halving would show little.
_SHORTEST, _LONGEST = 46, 2
# More lags are too unstable to be of use; and with a kink in the driver they cost time and gain nothing.
_MOST_LAGS, _MOST_BDF_LAGS, _MOST_LAGS_WITH_KINK = 7, 5, 4
# A step doubles if its error would then still be under this share of what is allowed.
_SAFETY = 0.7
# Steps that are laid down are kept until their error is this many times what is allowed. That is looked
# at in one of so many: what an instability has done by then only adds to the gap between the runs.
_LEEWAY, _WATCHED = 5, 4
# BDF takes over once h·|∂f/∂y| passes 1, if at least so many such steps lie ahead.
_STIFF_STEPS = 100
# Steps that have halved so often, where y swings from node to node by this share of itself, are following
# an instability of the space. Giving up then spares the long way down to the shortest step.
_COLLAPSE, _RIPPLES = 4, 0.01
# The most that damping is trusted to divide an error by. It may not last, which only halving would show.
_MOST_DAMPING = 1e5
# No node may be wrong by more than this share of y, nor of 1/|∂²f/∂z²|, past which a ripple steepens into
# a shock. That curvature is found anew after so many steps.
_MOST_AT_A_NODE, _CURVATURE_STEPS = 0.1, 8
# Where levels are stored, so many steps have each length, and none is longer than 2^-k of the interval.
_GRADING, _STORED = 4, 4
# At the edge, the error allowed is rtol to this power. A wider run checks that this did no harm.
_EDGE_POWER = 0.15


class Stride(NamedTuple):
    """One step: 2^-level of its interval, from so many later levels."""

    level: int
    lags: int
    is_stiff: bool


class ErrorNorm:
    """Of a step's gaps, as a share of what is allowed."""

    def __init__(self, space: MeasuredSpace, rtol: float, least_size: float, is_linear: bool) -> None:
        self.space, self.rtol, self.least_size = space, rtol, least_size + 1e-300
        self.weights = rtol ** ((1 - _EDGE_POWER) * space.outwards**2 - 1)
        # Unless the driver is linear, the square of an error counts too, and that does not average out.
        self.node_weights = np.maximum(0 if is_linear else np.sqrt(self.weights), 1 / _MOST_AT_A_NODE)
        self.curvature: Array | None = None

    def __call__(self, t: float, y: Array, gaps: Array, damping: float) -> list[float]:
        """`damping` is the least -∂f/∂y. While it lasts, it wipes out an error that is made now."""
        magnitude = np.abs(y)
        size = self.space.central.dot(magnitude) + self.least_size
        wiped_out = self.least_size * math.expm1(min(max(damping * t / 2, 0), 50))
        magnitude += size + min(wiped_out, size * min(_MOST_DAMPING, 1e-2 / self.rtol))
        gaps /= magnitude
        if self.space.watched is not None:
            gaps = np.where(self.space.watched, gaps, 0)
        # Diffusion will average the gap over the time that is left, so a kink needs no tiny steps.
        averaged = self.space.effect_at_start(gaps * self.weights, t)
        weights = self.node_weights
        if self.curvature is not None:
            weights = np.maximum(weights, magnitude * self.curvature / _MOST_AT_A_NODE)
        self._pointwise = np.abs(gaps, out=gaps) * weights
        errors: list[float] = np.maximum(averaged, self._pointwise.max(axis=1)).tolist()
        return errors

    @property
    def worst_node(self) -> int:
        """Of the last step; the innermost, if several have no value."""
        errors = np.nan_to_num(self._pointwise[0], nan=math.inf)
        return int(np.where(errors == errors.max(), self.space.squared_depth, math.inf).argmin())


class AdaptiveSteps(Steps):
    """Over one interval. It keeps to the strides that are `laid` down: while it can, if it has a `norm`."""

    n, r, is_named = 0, _MOST_LAGS, False

    def __init__(
        self,
        interval: Interval,
        T: float,
        driver: LinearisedDriver,
        norm: ErrorNorm | None,
        laid: Sequence[Stride],
        is_curved: bool,
        briefest: float | None,
    ) -> None:
        """With `briefest`, they start that short and grow slowly, so that levels can be interpolated in t."""
        self.briefest, self.horizon = briefest, T
        self.interval, self.T, self.driver, self.norm, self.laid = interval, interval.end, driver, norm, laid
        self.length, self.taken = interval.length, list[Stride]()
        shorter = math.floor(math.log2(T / self.length) + 1e-9)
        self.longest, self.shortest = max(_LONGEST - shorter, 1), max(_SHORTEST - shorter, 4)
        # Counted in the shortest steps that halving could ever make.
        self.whole = self.left = 1 << 2 * _SHORTEST
        self.ages: tuple[int, ...] = (0,)
        self.coarsest, self.is_curved = self.shortest, is_curved
        self.most_lags = _MOST_LAGS_WITH_KINK if driver.has_kinks else _MOST_LAGS
        self.most_lags = obstacles.MOST_LAGS if interval.has_obstacle else self.most_lags
        self.stride = laid[0] if laid else Stride(self._first_level(), 1, False)

    def _first_level(self) -> int:
        """Where Euler's error would be rtol, if y changed no faster than it does at first."""
        assert self.norm is not None
        (y, z), importance = self.driver.terminal, self.norm.space.importance
        change = self.length * (importance * np.abs(self.driver.values(self.T, y, z))).sum()
        rate = change / (importance.dot(np.abs(y)) + change / 1000 + self.norm.least_size)
        level = math.ceil(math.log2(rate / math.sqrt(self.norm.rtol))) if 0 < rate < math.inf else 0
        return min(max(level, self.longest), self.shortest)

    def __iter__(self) -> Iterator[Step]:
        while self.left:
            level, lags, is_stiff = self.stride
            while self.norm and not self.laid and self._is_too_long(level):
                level += 1
                self.stride = Stride(level, lags, is_stiff)
            span, h = self.whole >> level, self.length / (1 << level)
            # One lag more shows whether a higher order would pay.
            self.ages = self.ages[: lags + (not self.laid)]
            weights, b0 = _formula(tuple(1 + age / span for age in self.ages), lags, is_stiff, not self.laid)
            t, count = (
                self.interval.start + (self.T - self.interval.start) * ((self.left - span) / self.whole),
                len(self.ages),
            )
            if is_stiff:
                yield Step(-1 - len(self.taken), t, h, count, 0, weights, h * b0)
            else:
                weights = weights * h
                weights[:, 0] = 1
                yield Step(-1 - len(self.taken), t, h, 1, count, weights, h * b0)

    def _is_too_long(self, level: int) -> bool:
        assert self.norm is not None
        index = (self.whole - self.left) // (self.whole >> level)
        if (
            self.briefest
            and self.length / (1 << level) > self.briefest
            and (index < _GRADING or level < _STORED)
        ):
            return True
        if self.interval.has_obstacle:
            h, left = self.length / (1 << level), self.length * (self.left / self.whole)
            since, t = self.length - left + h, self.interval.start + left
            if h > obstacles.longest_step(since, t, self.horizon, self.norm.rtol):
                return True
        return self.interval.hides(level, index, self.norm.rtol)

    def accepts(self, step: Step, y: Array, predictions: Array) -> bool:
        level, lags, is_stiff = self.stride
        if self.norm is None or (self.laid and len(self.taken) % _WATCHED):
            return self._took(step, [])
        decay = max(-float(np.minimum.reduce(self.driver.slope, axis=None)), 0)
        if self.is_curved and len(self.taken) % _CURVATURE_STEPS == 0:
            self.norm.curvature = self.driver.curvature()
        errors = self.norm(
            step.t, y, y - predictions, -float(np.maximum.reduce(self.driver.slope, axis=None))
        )
        if errors[0] <= (_LEEWAY if self.laid else 1):
            is_stiff |= step.h * decay > 1 and (step.t - self.interval.start) * decay > _STIFF_STEPS
            return self._took(step, errors, is_stiff)
        if level >= min(self.shortest, self.coarsest + _COLLAPSE):
            space, node = self.norm.space, self.norm.worst_node
            size = abs(predictions[0, node]) + self.norm.least_size
            has_ripples = errors[0] < 1e3 and space.ripples(y, node) > _RIPPLES * size
            # While steps are long beside the driver's own rates, they are the cause, and the space is not.
            if level >= self.shortest or (
                has_ripples and step.h * (decay + self.driver.drift_squared(node)) < 2.0**-_COLLAPSE
            ):
                raise Diverged(
                    f"no step is short enough at t = {step.t:.4g}", space.squared_depth[node] ** 0.5, step.t
                )
        lags -= not self.laid and lags > 1 and errors[1] < errors[0]
        halvings = math.ceil(math.log2(errors[0]) / (lags + 1)) if errors[0] < 1e6 else 3
        self.laid, self.stride = (), Stride(min(level + halvings, self.shortest), lags, is_stiff)
        return False

    def _took(self, step: Step, errors: list[float], is_stiff: bool = False) -> bool:
        level, lags, was_stiff = self.stride
        span, known = self.whole >> level, len(self.ages)
        self.taken.append(self.stride)
        self.left, self.coarsest = self.left - span, min(self.coarsest, level)
        self.ages = (0, *(age + span for age in self.ages))
        if self.laid:
            stride = self.laid[min(len(self.taken), len(self.laid) - 1)]
        elif is_stiff and not was_stiff:
            stride = Stride(level, 1, True)
        else:
            error, lower, higher = errors
            if lags > 1 and lower < error:
                lags, error = lags - 1, lower
            elif lags < (_MOST_BDF_LAGS if is_stiff else self.most_lags) and (
                known == lags or higher < error
            ):
                lags, error = lags + 1, higher
            if (
                error * 2 ** (lags + 1 - is_stiff) < _SAFETY
                and level > self.longest
                and self.left % (2 * span) == 0
            ):
                level -= 1
            stride = Stride(level, lags, is_stiff)
        if stride.is_stiff and not was_stiff:
            self.ages = (0,)
        self.stride = stride._replace(lags=len(self.ages)) if stride.lags > len(self.ages) else stride
        return True


@lru_cache(maxsize=20_000)
def _formula(nodes: tuple[float, ...], lags: int, is_stiff: bool, compares: bool) -> tuple[Array, float]:
    """A Step's weights for h = 1, and b_0. If it `compares`, it also predicts with a lag fewer and more."""
    counts = [lags, lags, lags, max(lags - 1, 1), len(nodes)][: 5 if compares else 3]
    later, used = np.array(nodes), np.arange(len(nodes)) < np.array(counts)[:, None]
    if not is_stiff:
        used = np.column_stack([np.arange(len(counts)) == 0, used])
        weights = adams_weights(np.append(0, later)[None], used[None])[0]
        return weights, float(weights[0, 0])
    # The polynomial through the later values of Y: its value now, and for the first row its slope.
    ratios = later / (later - later[:, None] + np.diag(later))
    weights = np.where(used[:, None], ratios, 1).prod(axis=2) * used
    b0 = 1 / float((1 / later[:lags]).sum())
    weights[0] *= b0 / later
    return weights, b0
