"""One step of v' = L v + source, with given values on some nodes, by Radau's collocation.

The elements next to a boundary make L far too stiff for an explicit method, and it may depend on t.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.lapack import dgbtrf, dgbtrs

from bsdelab.arrays import Array
from bsdelab.expectations.elements.basis import DEGREE, times
from bsdelab.numerics import lagrange

# Five stages have the order 9, and wipe out what is stiff.
_COUNT = 5
STAGES = (legendre.legroots([0] * (_COUNT - 1) + [-1, 1]) + 1) / 2
# From the changes at the stages to the slopes there. The change at the start is 0.
_SLOPES = lagrange.differentiation_matrix(np.append(0, STAGES))[1:, 1:]
_WIDTH = DEGREE * _COUNT


class RadauStep:
    """`bands` holds L at each stage, or once for all. The unknowns are ordered by node, and then by stage."""

    def __init__(self, bands: Array, h: float, fixed: list[int]) -> None:
        self.bands, self.fixed, N = bands.copy(), fixed, bands.shape[-1]
        # Scaled as their neighbours are, for the sake of the pivots.
        self.scales = np.abs(bands[0, DEGREE, fixed]) + 1 / h
        self.bands[..., fixed] = 0
        # LAPACK's layout, transposed: [node, stage] is a column, and the diagonal is entry 2·_WIDTH of it.
        columns = np.zeros((N, _COUNT, 3 * _WIDTH + 1))
        for stage in range(_COUNT):
            rows = slice(2 * _WIDTH - stage, 2 * _WIDTH - stage + _COUNT)
            columns[:, stage, rows] = _SLOPES[:, stage] / h
            columns[fixed, stage, rows] = self.scales[:, None] * (np.arange(_COUNT) == stage)
        for k in range(-DEGREE, DEGREE + 1):
            entries = self.bands[:, DEGREE + k, max(-k, 0) : N - max(k, 0)]
            columns[max(k, 0) : N + min(k, 0), :, 2 * _WIDTH - k * _COUNT] -= entries.T
        self.factors, self.pivots, info = dgbtrf(
            columns.reshape(N * _COUNT, -1).T, _WIDTH, _WIDTH, overwrite_ab=True
        )
        _check("dgbtrf", info)

    def __call__(self, rows: Array, values: Array, source: Array | float = 0.0) -> Array:
        """`values` is shaped (rows, stages, fixed nodes), and `source` (stages, nodes)."""
        right = np.empty((len(rows), rows.shape[1], _COUNT))
        right.swapaxes(1, 2)[...] = times(self.bands, rows) + source
        right[:, self.fixed] = ((values - rows[:, None, self.fixed]) * self.scales).swapaxes(1, 2)
        changes, info = dgbtrs(self.factors, _WIDTH, _WIDTH, right.reshape(len(rows), -1).T, self.pivots)
        _check("dgbtrs", info)
        result: Array = rows + changes[_COUNT - 1 :: _COUNT].T
        result[:, self.fixed] = values[:, -1]
        return result


def _check(routine: str, info: int) -> None:
    """LAPACK reports a pivot of 0, or an argument that it cannot use, by `info` alone."""
    if info:
        raise np.linalg.LinAlgError(f"a step of Radau's method cannot be solved: {routine} has info = {info}")
