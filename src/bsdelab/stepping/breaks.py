"""The times at which the data jump or have a kink, whatever x, y and z are.

The error of a step across one depends on where it falls, so runs with halved steps can agree by chance.
"""

from collections.abc import Callable, Iterable

import numpy as np

from bsdelab.arrays import Array
from bsdelab.problems.fields import Field

# Each side of a jump is read this far from it, as a share of T.
BESIDE = 1e-13
# The data are read at 2^k times. A Python function takes them one by one, so it gets fewer.
SCAN_LEVEL, SCAN_LEVEL_OF_FUNCTIONS = 14, 11
_MOST_BREAKS = 2000
# A second difference is looked into if it is so many times those three samples away, and above round-off.
_PEAK, _NOISE = 4.0, 1e-13
# Second differences fall as the square of the spacing where data are smooth, and no faster than the spacing
# at a break. This power tells them apart, once the spacing has been quartered so often.
_POWER, _ZOOMS = 1.5, 3


def of_formulas(fields: Iterable[Field], T: float) -> list[float]:
    """Where one changes branch."""
    found: list[float] = []
    times = np.linspace(0, T, 2**SCAN_LEVEL + 1)
    for switch in (each for field in fields for each in field.switches if not each.depends_on("xyz")):
        signs = switch(times, [times]) > 0
        changes = np.flatnonzero(signs[1:] != signs[:-1])
        low, high = times[changes], times[changes + 1]
        for _ in range(53 - SCAN_LEVEL):
            middle = (low + high) / 2
            is_before = (switch(middle, [middle]) > 0) == signs[changes]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        found += high.tolist()
    return found


def of_function(signal: Callable[[Array], Array], T: float) -> list[float]:
    """`signal` gives its values at a few fixed states, shaped (states, times)."""
    times = np.linspace(0, T, 2**SCAN_LEVEL_OF_FUNCTIONS + 1)
    values = np.nan_to_num(signal(times), posinf=0, neginf=0)
    sizes = np.abs(values).max(axis=1, keepdims=True) + 1e-300

    def bends(values: Array) -> Array:
        return np.asarray(np.nan_to_num(np.abs(np.diff(values / sizes, 2)), posinf=0).max(axis=0))

    def located(t: float, first: float) -> float | None:
        spacing, zooms, bend = float(times[1]), 0, first
        while spacing > BESIDE * T / 8 and bend > _NOISE:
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


def apart(times: Iterable[float], T: float) -> list[float]:
    """In order, without those that are too near to the one before, or to an end."""
    ordered = np.array([0.0, *sorted(times)])
    is_apart = (np.diff(ordered) > 8 * BESIDE * T) & (ordered[1:] < T * (1 - 8 * BESIDE))
    return [float(t) for t in ordered[1:][is_apart][:_MOST_BREAKS]]
