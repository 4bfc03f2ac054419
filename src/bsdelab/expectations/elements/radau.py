"""One step of v' = L v + source, with given values on some nodes, by Radau's collocation.

The elements next to a boundary make L far too stiff for an explicit method, and it may depend on t.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import lu_factor, lu_solve
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.linalg import LinearOperator, gmres

from bsdelab.arrays import Array
from bsdelab.expectations.elements.basis import DEGREE, times
from bsdelab.numerics import lagrange

# Five stages have the order 9, and wipe out what is stiff.
_COUNT = 5
STAGES = (legendre.legroots([0] * (_COUNT - 1) + [-1, 1]) + 1) / 2
# From the changes at the stages to the slopes there. The change at the start is 0.
_SLOPES = lagrange.differentiation_matrix(np.append(0, STAGES))[1:, 1:]
_WIDTH = DEGREE * _COUNT
_MODES = np.linalg.eig(_SLOPES)
# Of two conjugate modes, one is solved, and counts twice.
_IS_SOLVED = _MODES.eigenvalues.imag >= 0
_SHIFTS = _MODES.eigenvalues[_IS_SOLVED]
_TO_MODES = np.linalg.inv(_MODES.eigenvectors)[_IS_SOLVED]
_FROM_MODES = _MODES.eigenvectors[:, _IS_SOLVED] * np.where(_SHIFTS.imag > 0, 2, 1)
# GMRES finds a step's changes to this share of themselves, which is just clear of round-off.
_RTOL = 1e-11
# It starts afresh once, after so many iterations.
_MOST_ITERATIONS = 60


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


class DenseRadauStep:
    """The same for whole matrices, as jumps make them.

    In the eigenvectors of the collocation, the stages fall apart. If L varies, that preconditions GMRES.
    """

    def __init__(self, matrices: Array, h: float, fixed: list[int]) -> None:
        self.h, self.fixed, self.free = h, fixed, np.delete(np.arange(matrices.shape[-1]), fixed)
        self.matrices = matrices[:, self.free]
        middle = self.matrices[len(matrices) // 2][:, self.free]
        # The rows next to a boundary are far larger than the others.
        self.scales = 1 / (np.abs(middle.diagonal()) + 1 / h)
        shifted = (shift / h * np.eye(len(middle)) - middle for shift in _SHIFTS)
        self.factors = [lu_factor(self.scales[:, None] * each, check_finite=False) for each in shifted]

    def __call__(self, rows: Array, values: Array, source: Array | float = 0.0) -> Array:
        stages = np.repeat(rows[:, None], _COUNT, axis=1)
        stages[..., self.fixed] = values
        right = self._generated(stages) + np.broadcast_to(source, stages.shape)[..., self.free]
        changes = self._with_one_matrix(right)
        if len(self.matrices) > 1:
            changes = np.array(list(map(self._with_each_matrix, changes)))
        stages[..., self.free] += changes
        return stages[:, -1]

    def _generated(self, stages: Array) -> Array:
        """Shaped (rows, stages, nodes), of which the result has the free ones."""
        if len(self.matrices) == 1:
            return np.asarray(stages @ self.matrices[0].T)
        return np.asarray((self.matrices @ stages.transpose(1, 2, 0)).transpose(2, 0, 1))

    def _with_one_matrix(self, right: Array) -> Array:
        modes = zip(self.factors, (_TO_MODES @ right * self.scales).swapaxes(0, 1), strict=True)
        solved = np.array([lu_solve(factors, mode.T, check_finite=False).T for factors, mode in modes])
        return np.asarray((_FROM_MODES @ solved.swapaxes(0, 1)).real)

    def _with_each_matrix(self, guess: Array) -> Array:
        def preconditioned(flat: Array) -> Array:
            stages = np.zeros((1, _COUNT, self.matrices.shape[-1]))
            stages[..., self.free] = changes = flat.reshape(guess.shape)
            return self._with_one_matrix(_SLOPES / self.h @ changes - self._generated(stages)).ravel()

        operator = LinearOperator((guess.size, guess.size), preconditioned, dtype=float)
        found, info = gmres(
            operator, guess.ravel(), guess.ravel(), rtol=_RTOL, restart=_MOST_ITERATIONS, maxiter=2
        )
        _check("gmres", info)
        return np.asarray(found.reshape(guess.shape))


def _check(routine: str, info: int) -> None:
    """A pivot of 0, an unusable argument and a failure to converge are all reported by `info` alone."""
    if info:
        raise np.linalg.LinAlgError(f"a step of Radau's method cannot be solved: {routine} has info = {info}")
