"""What a Newton step leaves: the part of the driver that is not linear in the fit's error.

That error is not known on any one path, but its size is. By Itô's isometry, the variance of the step's
samples is the integral of the mean square error of z. So the driver is read that far to either side of the
fit. The direction is not known either, and several are tried.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.regression.newton.times import Step
from bsdelab.problems.fields import Field

# The fit is set aside at about so many times, for the driver's curvature.
_SNAPSHOTS = 16
# Each snapshot has so many paths.
SNAPSHOT_PATHS = 256
# ∂f/∂z may be a difference, and counts as the same on all paths to within this share.
_ROUND_OFF = 1e-4


class Snapshot(NamedTuple):
    """The fit on some paths at t. It stands for a span of time."""

    t: float
    span: float
    discount: Array
    x: Array
    y: Array
    z: Array
    # ∂f/∂z
    push: Array | None
    # The mean error of y.
    offset: float = 0.0


def snapshot_spans(steps: Sequence[Step]) -> dict[int, float]:
    """By the index of each snapshot's step, which is in the middle of the steps that it stands for."""
    spacing = max(len(steps) // _SNAPSHOTS, 1)
    return {
        index: sum(each.h for each in steps[index - spacing // 2 :][:spacing])
        for index in range(spacing // 2, len(steps), spacing)
    }


def curved_direction(push: Array) -> Array:
    """∂f/∂z varies from path to path along the directions in which f is curved. If it does not, itself."""
    varying = push - push.mean(axis=1, keepdims=True)
    return varying if np.abs(varying).max() > _ROUND_OFF * np.abs(push).max() else push


def remainder(
    driver: Field, snapshots: Sequence[Snapshot], variance: float, share_along_push: float
) -> tuple[float, float]:
    """About what it adds to Y0, and the same without any cancellation.

    `variance` is that from the fit's error, of which the given share lies along `curved_direction`.
    """
    if driver.is_affine or not snapshots:
        return 0.0, 0.0
    generator, sums = np.random.default_rng(0), np.zeros((3, 2, 2))
    in_z = math.sqrt(variance / sum(each.span * float(np.mean(each.discount**2)) for each in snapshots))
    for t, span, discount, x, y, z, push, offset in snapshots:
        stage, in_y = driver.at(t, x), math.hypot(math.sqrt(variance), offset)
        centre = stage(y, z)[0]
        directions = [(z, 0.0)]
        if push is not None:
            # Shared out among the coordinates as z is; shared out evenly; and the part that has been
            # measured.
            signs = generator.choice([-1, 1], z.shape)
            directions = [(z * signs, 1.0), (signs, 1.0), (curved_direction(push), share_along_push)]
        for k, (direction, share) in enumerate(directions):
            change = direction * (in_z * math.sqrt(share) / (np.linalg.norm(direction, axis=0) + 1e-300))
            # The errors of y and of z may go together, or against each other.
            for j, sign in enumerate((1, -1)):
                ahead, behind = (stage(y + side * sign * in_y, z + side * change)[0] for side in (1, -1))
                bend = np.nan_to_num((ahead + behind) / 2 - centre, posinf=0, neginf=0) * discount
                sums[k, j] += span * bend.mean(), span * np.abs(bend).mean()
    signed, whole = max(sums.reshape(-1, 2).tolist(), key=lambda each: each[1])
    return signed, whole
