"""From the changes between trials to an error, for Y0 and Z0 and for a sensitivity alike.

A change is the difference of two trials' values, which are shaped as those of `Space.at_start`. Its gap is
its size, for Y and for Z, at each point.
"""

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.method import Extrapolation

# An error is taken to be this many times one gap. That covers convergence of the first order and, but for one
# time in hundreds, a gap that is small by chance.
MARGIN_ON_ONE_GAP = 4.0
# Two gaps in a row are seldom both small by chance, so the error that they suggest needs less of a margin.
MARGIN_ON_TWO_GAPS = 2.0
# One gap in time needs more: the errors of the steps have either sign, and may cancel in the base.
MARGIN_ON_ONE_GAP_IN_TIME = 16.0
# Gaps that shrink by less than this are taken to shrink by this, or the sum of those to come would be
# infinite.
_LEAST_GAIN = 1.2
# Changes shrink as the order says if they do so to within this share.
REGULAR = 0.25
# A change may vanish at a point by chance. So the lesser of those to either side counts there, by this share.
_SHARE_OF_NEIGHBOURS = 0.5


def magnitudes(change: Array) -> Array:
    """Of a change in Y, and of one in Z."""
    return np.array([np.abs(change[0]), np.linalg.norm(change[1:], axis=0)])


def gap_of(change: Array) -> Array:
    return with_neighbours(magnitudes(change))


def with_neighbours(sizes: Array) -> Array:
    """The gaps, from sizes whose last axis has a point and then those to either side of it."""
    return np.asarray(np.maximum(sizes[..., 0], _SHARE_OF_NEIGHBOURS * sizes[..., 1:].min(axis=-1)))


def richardson(
    change: Array, earlier: Array, error: Array, rule: Extrapolation | None
) -> tuple[Array, Array]:
    """Richardson's term and the error that it leaves, where the changes shrink as the order says."""
    if rule is None:
        return np.zeros(()), error
    gain = rule.gain
    is_regular = (magnitudes(gain * change - earlier) < REGULAR * magnitudes(earlier))[..., 0]
    left = MARGIN_ON_TWO_GAPS * gap_of(change - earlier / gain) + rule.share_left * gap_of(change)
    is_regular &= left < error
    of_values = is_regular.repeat([1, len(change) - 1], axis=0)[..., None]
    return np.where(of_values, change / (gain - 1), 0), np.where(is_regular, left, error)


def remaining_error(change: Array, earlier: Array, best_gain: float) -> Array:
    """That of the finest of three trials, from the two changes between them.

    Gaps that go on shrinking by a gain q sum to 1/(q - 1) times the last. No less than the last is claimed,
    nor than what the best gain would have left of the earlier one.
    """
    last, before, products = gap_of(change), gap_of(earlier), (change * earlier)[..., 0]
    # Changes of opposite signs are no trend that goes on.
    goes_on = np.array([products[0], products[1:].sum(axis=0)]) >= 0
    gain = np.maximum(before / (last + 1e-300), _LEAST_GAIN)
    return np.asarray(
        np.maximum(last, before / best_gain) * np.where(goes_on, np.maximum(1, 1 / (gain - 1)), 1)
    )
