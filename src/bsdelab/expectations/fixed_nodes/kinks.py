"""The kinks that the formulas name along an axis, and the layers that nodes crowd into."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Points
from bsdelab.expectations.fixed_nodes.region import Region
from bsdelab.numerics.roots import sign_changes
from bsdelab.problems.fields import Field

# Kinks are looked for between so many points.
_SCAN = 4001
# A node lies this share of x past its kink, so that round-off leaves it to the right.
_PAST = 1e-14
# A gap is compared with its values this share of x away from the line.
_ASIDE = 1e-3
# It is round-off if it is under this share of those.
_ROUND_OFF = 1e-8


class Layer(NamedTuple):
    """Around x, the solution has detail down to this width in s."""

    x: float
    width: float


def kinks_of(fields: Sequence[Field], t: float, region: Region, span: tuple[float, float]) -> list[float]:
    """Where a formula changes branch, whatever y and z are. Each is a little to the right of it."""
    first, last = region.s_of(np.array(span)).tolist()
    scan, found = region.x_of(np.linspace(first, last, _SCAN)), list[float]()
    for gap in (each for field in fields for each in field.switches if not each.depends_on("yz")):
        if region.equation.d > 1 and _runs_along(gap, t, region.states(scan)):
            continue
        zeros = sign_changes(partial(lambda gap, x: gap(t, region.states(x)), gap), scan)
        found += (zeros + _PAST * np.abs(zeros)).tolist()
    return found


def _runs_along(gap: Field, t: float, line: Points) -> bool:
    """Whether most of the line lies on the kink, so that the gap there is round-off."""
    beside = [x + _ASIDE * (np.abs(x) + 1) for x in line]
    return bool((np.abs(gap(t, line)) <= _ROUND_OFF * np.abs(gap(t, beside))).mean() > 0.5)
