"""The times at which the data jump or have a kink, whatever x, y and z are.

The error of a step across one depends on where it falls, so runs with halved steps can agree by chance.
"""

from collections.abc import Callable, Iterable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics.roots import sign_changes
from bsdelab.problems.conditions.keys import SAME_DATE
from bsdelab.problems.fields import Field

# Each side of a jump is read this far from it, as a share of T: just clear of the round-off in t.
_CLEARANCE = 1e-13
# Formulas are read at this many equal steps of T. A briefer event that no formula names may go unseen.
SCAN_STEPS = 2**14
# A Python function takes the times one by one, so it gets fewer.
SCAN_STEPS_OF_FUNCTIONS = 2**11
# The scheme starts again at each break, so that more would take all the work.
_MOST_BREAKS = 2000
# A second difference may be a break if it is so many times those three samples away.
_PEAK = 4.0
# Below this share of the data, a second difference is round-off.
_NOISE = 1e-13
# Second differences fall as the square of the spacing where data are smooth, and no faster than the spacing
# at a break. This power lies between the two.
_POWER = 1.5
# It tells them apart once the spacing has been quartered so often.
_ZOOMS = 3


def of_formulas(fields: Iterable[Field], T: float) -> list[float]:
    """Where one changes branch."""
    gaps = [gap for field in fields for gap in field.switches if not gap.depends_on("xyz")]
    scan = np.linspace(0, T, SCAN_STEPS + 1)
    return [t for gap in gaps for t in sign_changes(lambda t, gap=gap: gap(t, [t]), scan).tolist()]  # type: ignore[misc]


def of_function(signal: Callable[[Array], Array], T: float) -> list[float]:
    """From peaks in its second differences.

    `signal` gives its values at fixed states, shaped (states, times).
    """
    times = np.linspace(0, T, SCAN_STEPS_OF_FUNCTIONS + 1)
    values = np.nan_to_num(signal(times), posinf=0, neginf=0)
    sizes = np.abs(values).max(axis=1, keepdims=True) + 1e-300

    def bends(values: Array) -> Array:
        return np.asarray(np.nan_to_num(np.abs(np.diff(values / sizes, 2)), posinf=0).max(axis=0))

    def located(t: float, first: float) -> float | None:
        """By ever finer samples around the peak; None if the data turn out to be smooth there."""
        spacing, zooms, bend = float(times[1]), 0, first
        while spacing > _CLEARANCE * T / 8 and bend > _NOISE:
            spacing, zooms = spacing / 4, zooms + 1
            around = (t + spacing * np.arange(-5, 6)).clip(0, T)
            found = bends(signal(around))
            t, bend = float(around[1 + found.argmax()]), float(found.max())
            if zooms == _ZOOMS and bend < first / 4 ** (_POWER * zooms):
                return None
        return t if zooms >= _ZOOMS else None

    scan = np.pad(bends(values), 3)
    own, before, after = scan[3:-3], scan[2:-4], scan[4:-2]
    is_peak = (own > before) & (own >= after) & (own > _PEAK * np.minimum(scan[:-6], scan[6:]) + _NOISE)
    return [t for k in np.flatnonzero(is_peak) if (t := located(times[k + 1], own[k])) is not None]


def merged(dates: list[float], breaks: Iterable[float], T: float) -> list[float]:
    """The dates, and those breaks that are clear of them, of each other and of the ends; in order."""
    ordered = np.array([0.0, *sorted(breaks)])
    is_apart = (np.diff(ordered) > 8 * _CLEARANCE * T) & (ordered[1:] < T * (1 - 8 * _CLEARANCE))
    apart = ordered[1:][is_apart][:_MOST_BREAKS].tolist()
    return sorted([*dates, *(t for t in apart if all(abs(t - date) > SAME_DATE * T for date in dates))])


def inside(start: float, end: float, T: float) -> tuple[float, float]:
    """The times between two breaks, clear of each.

    The first step may overshoot the end, which gets more room.
    """
    return start + _CLEARANCE * T if start > 0 else start, end - 2 * _CLEARANCE * T if end < T else end
