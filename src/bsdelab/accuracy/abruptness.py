"""Jumps and brief events in the data.

Every run of a ladder can miss one, or round it the same way, and then they all agree on a wrong value. So
these are found from the formulas, and not from differences between runs.
"""

import math

import numpy as np

from bsdelab.accuracy.survey import Lines, highest_difference, scattered
from bsdelab.accuracy.terrain import Terrain
from bsdelab.arrays import Array

_TIMES = 1500
_MOST_BREAKS = 200


def break_times(terrain: Terrain) -> list[float]:
    """The times at which a formula changes branch, whatever x, y and z are."""
    T, found = terrain.equation.T, set()
    times = np.linspace(0, T, 20_001)
    for switch in terrain.switches_in_time:
        signs = np.sign(switch(times, [times]))
        changes = np.flatnonzero(signs[1:] != signs[:-1])
        low, high = times[changes], times[changes + 1]
        for _ in range(40):
            middle = (low + high) / 2
            is_before = np.sign(switch(middle, [middle])) == signs[changes]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        found |= set(np.round(high / T, 9).tolist())
    return [T * share for share in sorted(found) if 0 < share < 1][:_MOST_BREAKS]


def steps_to_see_everything(terrain: Terrain) -> int:
    """Equal steps that follow the driver's and the coefficients' own dependence on t."""
    equation, chart = terrain.equation, terrain.chart
    fields = [
        f for f in (equation.driver, *equation.coefficient_fields) if f.depends_on("t") and not f.switches
    ]
    if not fields:
        return 1
    x = chart.points(0.0, scattered(chart, 8, 2.0))
    y, z = np.nan_to_num(equation.terminal(equation.T, x)), np.ones((equation.d, 8))
    times = np.linspace(0, equation.T, _TIMES).tolist()
    stride = _TIMES // 8
    for field in fields:
        values = np.nan_to_num([field(t, x, y, z) for t in times], posinf=0, neginf=0).T
        while (
            stride > 3
            and _interior(highest_difference(values, 2, stride), stride) > 0.05 * np.abs(values).max()
        ):
            stride = int(stride / 1.5)
    return _TIMES // stride


def _interior(difference: Array, stride: int) -> float:
    return float(difference[:, 2 * stride : -2 * stride].max())


def jump_errors(terrain: Terrain, radius: float) -> list[float]:
    """For each axis, the error in Y0 that the driver's jumps in x can cause, over the grid's spacing.

    A grid puts a jump up to half a cell out of place.
    """
    errors = []
    for axis, unit in enumerate(terrain.chart.units):
        lines = Lines(terrain.equation, terrain.chart, axis, radius)
        source = lines.source()
        fine, coarse = (np.nan_to_num(highest_difference(source, 1, s), posinf=0) * 4 for s in (1, 8))
        # A jump looks the same at any stride, where a kink grows with it. Each shows at two samples.
        jumps = fine * (fine > coarse / 2) * (fine > 1e-9 * lines.size(source))
        density = np.exp(lines.depth**2 / -2) * 2 / math.sqrt(2 * math.pi) / unit
        errors.append(float((jumps * density).sum(axis=-1).max()) / 4)
    return errors
