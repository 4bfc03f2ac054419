"""A step with jumps, whose matrix is dense.

Newton's method has only the jumps to a node's neighbours. The others are read off the last iterate, which
converges by itself while a step has few jumps, and by Anderson's acceleration if it has many.
"""

from typing import cast

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.differences.chain import newton
from bsdelab.expectations.jumps.operator import JumpOperator

# The iteration ends once its error is this share of the prediction's, which is far below the step's own.
_RTOL = 1e-3
# Or once y changes by this share, which is round-off.
_ROUND_OFF = 1e-12
# A step that needs more iterations is too long.
_MOST_ITERATIONS = 40
# The counted work of one of them for Python, in about seconds.
_WORK = 1e-4


def solved(step: newton.StepEquation, known: Array, y: Array) -> tuple[Array, Array, Array]:
    """As `newton.solved`."""
    t, operators = step.t, [cast(JumpOperator, part.jumps) for part in step.chain.own_parts]
    # The mean number of far jumps in the step. An error of y comes back at most so many times.
    counts = step.h_b0 * np.hstack([np.abs(each.neighbours(t).sum(axis=0)) for each in operators])
    scale, images, changes = np.abs(y) + step.sizes(y), [], []
    for _ in range(_MOST_ITERATIONS):
        step.chain.spend(_WORK * len(operators))
        parts = zip(operators, y.reshape(len(operators), -1), strict=True)
        far = np.hstack([each.applied(t, own) - each.to_neighbours(t, own) for each, own in parts])
        found = newton.solved(step, known + step.h_b0 * far, y)
        images.append(found[0])
        changes.append((found[0] - y) / scale)
        first, last = np.abs(changes[0]).max(), np.abs(changes[-1]).max()
        if not (last > _ROUND_OFF and counts.max() * last > _RTOL * first):
            return found
        shares = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1])[0]
        y = found[0] - shares @ np.diff(images, axis=0)
    return y + np.nan, y + np.nan, y + np.nan
