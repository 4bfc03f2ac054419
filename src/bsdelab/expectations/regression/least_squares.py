"""Least squares on many columns that are nearly collinear. The first column is constant."""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from bsdelab.arrays import Array

# The least ridge, for columns of unit norm.
_RIDGE = 1e-7
# The ridges are estimated by so many rounds.
_ROUNDS = 6
# A column whose ridge is above this has no effect, and is dropped.
_DROPPED = 10.0


class LeastSquares:
    def __init__(self, columns: Array, weights: Array | None = None) -> None:
        self.weights = None if weights is None else weights / weights.mean()
        gram = self._weighted(columns) @ columns.T
        self.columns, self.norms = columns, np.sqrt(gram.diagonal()) + 1e-100
        self.gram = np.nan_to_num(gram / self.norms / self.norms[:, None])

    def _weighted(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    @cached_property
    def _factor(self) -> tuple[Array, bool]:
        factor: tuple[Array, bool] = cho_factor(
            self.gram + _RIDGE * np.eye(len(self.gram)), check_finite=False
        )
        return factor

    def coefficients(self, values: Array) -> Array:
        """They are linear in the values. The mean is taken out, since the ridge would shrink it."""
        mean = self._weighted(values).mean(axis=-1, keepdims=True)
        moments = self._weighted(values - mean) @ self.columns.T / self.norms
        found: Array = cho_solve(self._factor, moments.T, check_finite=False).T / self.norms
        found[..., :1] += mean
        return found

    def sparse_coefficients(self, values: Array) -> Array:
        """Each column has a ridge of its own, by MacKay's evidence rule. So those that fit only noise go."""
        mean = self._weighted(values).mean()
        moments = self.columns @ self._weighted(values - mean) / self.norms
        total = float(np.sum(self._weighted((values - mean) ** 2)))
        kept, ridges = np.arange(len(moments)), np.full(len(moments), _RIDGE)
        if not 0 < total < np.inf:
            return self.coefficients(values)
        for round_ in range(_ROUNDS + 1):
            gram = self.gram[np.ix_(kept, kept)]
            lower = cholesky(gram + np.diag(ridges), lower=True, check_finite=False)
            root = solve_triangular(lower, np.eye(len(kept)), lower=True, check_finite=False)
            weights = root.T @ (root @ moments[kept])
            if round_ == _ROUNDS:
                break
            determined = np.maximum(1 - ridges * (root**2).sum(axis=0), 1e-12)
            residual = max(total - 2 * weights @ moments[kept] + weights @ gram @ weights, 0)
            ridges = determined * residual / len(values) / (weights**2 + 1e-300) + _RIDGE
            ridges[0] = _RIDGE
            kept, ridges = kept[ridges < _DROPPED], ridges[ridges < _DROPPED]
        found = np.zeros(len(moments))
        found[kept] = weights / self.norms[kept]
        found[0] += mean
        return found
