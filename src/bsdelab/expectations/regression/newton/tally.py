"""The paths of a Newton step, added up into an estimate.

Some paths are taken again with the same W, on steps that are twice as long. The gap is added to the value, as
for an error of first order, and counts in full as the error of the steps.
"""

import math
from typing import Any

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.method import smoothed_in_y_and_z
from bsdelab.expectations.regression.newton.curvature import Snapshot, remainder
from bsdelab.expectations.regression.newton.tails import Tails, data_at
from bsdelab.expectations.sampling import STANDARD_ERRORS, Estimate

# At least this share of the variance is taken to be the fit's, however fast it falls with the steps.
_LEAST_SHARE_OF_FIT = 0.25
# The share of the variance that lies along ∂f/∂z is taken so many standard errors too high.
_SHARE_MARGIN = 2.0
# At least this share of the paths is taken on the longer steps too.
_LEAST_PAIRED_SHARE = 0.1
# And at least so many of them.
_FEWEST_PAIRED = 2000
# Z0 is not extrapolated, and its error from the steps is taken to be so many times its gap.
_MARGIN_IN_Z = 2.0
# Bounds that are closer than this share of the value are one, as where the events are linear.
_ROUND_OFF = 1e-11


class Moments:
    """Of several quantities, which lie along the first axis."""

    def __init__(self) -> None:
        self.count, self.sums, self.squares, self.largest = 0, np.zeros(1), np.zeros(1), np.zeros(1)

    def add(self, samples: Array) -> None:
        self.count += samples.shape[1]
        self.sums = self.sums + samples.sum(axis=1)
        self.squares = self.squares + np.einsum("kn,kn->k", samples, samples)
        self.largest = np.maximum(self.largest, np.abs(samples).max(axis=1))

    @property
    def means(self) -> Array:
        return self.sums / self.count

    @property
    def variances(self) -> Array:
        return np.asarray(np.maximum(self.squares / self.count - self.means**2, 0))

    @property
    def standard_errors(self) -> Array:
        return np.sqrt(self.variances / self.count)

    @property
    def doubts(self) -> Array:
        """What one more path like the largest would do to the mean. The variance may rest on a few such."""
        return self.largest / self.count

    @property
    def noise_in_norm(self) -> float:
        """The norm of a vector's noise lies close to its mean, the more so the more coordinates it has."""
        return float(
            np.linalg.norm(self.standard_errors)
            + STANDARD_ERRORS * (self.standard_errors + self.doubts).max()
        )


class Tally:
    """Of one unknown."""

    def __init__(self, tails: Tails) -> None:
        self.equation, self.tails = tails.equation, tails
        # Of all the paths: Y0 by the policy and from either side, Z0, and the variance along the push.
        self.of_y, self.of_z, self.along_push = Moments(), Moments(), Moments()
        # Of those that were taken twice: the gaps in those Y0 and in Z0; and Y0 on the steps, with its gap
        # added, and on the longer steps with their own martingale.
        self.gaps, self.gap_in_z, self.paired = Moments(), Moments(), Moments()
        self.snapshots, self.seen = list[Snapshot](), (math.inf, -math.inf)
        # The samples are taken from this, which the first block puts near their mean.
        self.centre, self.hedge = math.nan, np.zeros(self.equation.d)

    @property
    def wants_longer_steps(self) -> bool:
        """For the next block. Paths are shared out as the square root of variance over cost."""
        if not self.gaps.count:
            return True
        share = math.sqrt(2 * self.gaps.variances[0] / (self.variance + 1e-300))
        return (
            self.gaps.count < max(share, _LEAST_PAIRED_SHARE) * self.of_y.count
            or self.gaps.count < _FEWEST_PAIRED
        )

    def add(self, fine: Any, coarse: Any, weights: Array | float) -> None:
        """From `Paths`, or one unknown of `SystemPaths`. `coarse` may be None."""
        values, snapshots = fine.values()
        if not self.of_y.count:
            self.snapshots, self.hedge, self.order = snapshots, fine.first_z, fine.order
            self.hidden_variance = fine.hidden_variance
            self.centre = float(np.average(values[0], weights=weights + 0 * values[0]))
        values = (values - self.centre) * weights
        self.of_y.add(values)
        self.of_z.add(z := values[0] * fine.first_increment / fine.steps[0].h)
        squares = (values[0] - values[0].mean()) ** 2
        self.along_push.add(((squares - squares.mean()) * fine.along_push / 2)[None])
        data = data_at(self.equation, fine.forward.inside(fine.x))
        self.seen = min(self.seen[0], np.nanmin(data)), max(self.seen[1], np.nanmax(data))
        if coarse is not None:
            rougher, (alone, *_) = (
                (coarse.values(finer)[0] - self.centre) * weights for finer in (fine, None)
            )
            self.gaps.add(values - rougher)
            self.paired.add(np.array([values[0], 2 * values[0] - rougher[0], alone]))
            rougher_z = alone * coarse.first_increment / coarse.steps[0].h
            self.gap_in_z.add(z - rougher_z + (fine.first_z - coarse.first_z)[:, None])

    @property
    def variance(self) -> float:
        return float(self.of_y.variances[0])

    def _has_met_nothing(self, Y0: float) -> bool:
        """Whether data that read x were the same on every path and probe. They may be anything elsewhere."""
        is_constant = np.ptp(self.tails.data) == 0 and math.sqrt(self.variance) <= _ROUND_OFF * abs(Y0)
        return bool(is_constant) and any(
            each.depends_on("x") for each in (self.equation.terminal, self.equation.driver)
        )

    def _noise(self) -> tuple[float, float]:
        """Of the noisier bound with the gap added: its standard error, and all that it counts for."""
        (plain, with_gap, _), of_gap = self.paired.variances, self.gaps.variances[0]
        twice_covariance = max(with_gap - plain - of_gap, 0)
        error = math.sqrt(
            (self.of_y.variances.max() + twice_covariance) / self.of_y.count + of_gap / self.gaps.count
        )
        return error, STANDARD_ERRORS * (error + self.of_y.doubts.max() + self.gaps.doubts[0])

    def estimate(self, work: float, fewest_paths: int, curvature: float | None = None) -> Estimate:
        """A system finds the effect of its drivers' `curvature` for all its unknowns at once."""
        equation = self.equation
        (_, lower, upper) = self.of_y.means.tolist()
        (gap, *of_bounds) = self.gaps.means.tolist()
        variance, (plain, _, on_longer_steps) = self.variance, self.paired.variances.tolist()
        # The rest of the variance is the steps', and grows by this factor where they are doubled.
        growth = 2 ** max(self.order, 1)
        share_of_fit = (growth - on_longer_steps / (plain + 1e-300)) / (growth - 1)
        of_fit = variance * min(max(share_of_fit, _LEAST_SHARE_OF_FIT), 1)
        along_push = self.along_push.means + _SHARE_MARGIN * self.along_push.standard_errors
        share = min(max(along_push.item() / (variance + 1e-300), 1 / equation.d), 1)
        signed, whole = (
            remainder(equation.driver, self.snapshots, of_fit + self.hidden_variance, share)
            if curvature is None
            else (0, curvature)
        )
        # An obstacle is watched on the steps alone, and a bound may move outwards as those shorten.
        lower += self.centre + signed + min(gap, of_bounds[0])
        upper += self.centre + signed + max(gap, of_bounds[1])
        Y0, half_gap, (standard_error, noise) = (lower + upper) / 2, (upper - lower) / 2, self._noise()

        def in_both(error: float) -> Array:
            return smoothed_in_y_and_z(error, equation.T)

        estimate = Estimate(
            values=np.append(Y0, self.hedge + self.of_z.means),
            noise=np.array([noise, self.of_z.noise_in_norm]),
            steps=np.array([abs(gap), _MARGIN_IN_Z * np.linalg.norm(self.gap_in_z.means)]),
            noise_in_steps=np.array(
                [self.gaps.standard_errors[0], _MARGIN_IN_Z * np.linalg.norm(self.gap_in_z.standard_errors)]
            ),
            curvature=in_both(whole),
            duality=in_both(half_gap),
            unseen=in_both(math.inf if self._has_met_nothing(Y0) else self.tails.beyond(self.seen, Y0)),
            bounds=(lower, upper)
            if equation.conditions.obstacles or half_gap > _ROUND_OFF * abs(Y0)
            else None,
            share_of_fit=of_fit / (variance + 1e-300),
            paths=self.of_y.count,
            fewest_paths=fewest_paths,
            work=work,
            standard_error=standard_error,
        )
        return self._beside_obstacles(estimate)

    def _beside_obstacles(self, estimate: Estimate) -> Estimate:
        """Where Y0 may be on an obstacle, Z0 may be that one's. The paths show only the Z of going on."""
        equation, x0 = self.equation, np.c_[list(self.equation.x0)]
        for obstacle in equation.conditions.obstacles:
            if abs(obstacle(0.0, x0).item() - estimate.values[0]) <= estimate.errors[0]:
                z = equation.z_of(obstacle, 0.0, x0, np.zeros(1, dtype=bool))[:, 0]
                doubt = np.array([0, np.linalg.norm(z - estimate.values[1:])])
                estimate = estimate._replace(
                    values=np.append(estimate.values[0], z), unseen=estimate.unseen + doubt
                )
        return estimate
