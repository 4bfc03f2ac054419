"""Importance sampling: a law for W_T/√T that is a mixture of shifted and scaled normal ones.

Given that end, a path is a Brownian bridge. It is weighted by the ratio of the true density to the mixture's.
Some paths keep the true law, so that no weight is large.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array

# This share of the paths keeps the true law.
_PLAIN_SHARE = 0.2
# Exponents are kept within this, since arithmetic is slow near underflow.
_LARGEST_EXPONENT = 200.0


class Mixture(NamedTuple):
    # Shaped (parts, d). The first part is the true law.
    shifts: Array
    scales: Array
    shares: Array

    @classmethod
    def of(cls, shifts: Array, scales: Array, shares: Array) -> "Mixture":
        shares = np.append(_PLAIN_SHARE, (1 - _PLAIN_SHARE) * shares / shares.sum())
        return cls(np.vstack([0 * shifts[:1], shifts]), np.append(1, scales), shares)

    @classmethod
    def joined(cls, mixtures: Sequence["Mixture"]) -> "Mixture | None":
        """One that aims at all that any of them does."""
        if not mixtures[1:]:
            return next(iter(mixtures), None)
        return cls.of(
            *(np.concatenate([part[1:] for part in parts]) for parts in zip(*mixtures, strict=True))
        )

    def drawn(self, count: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """The ends and the shifts in them, each shaped (d, count)."""
        parts = generator.choice(len(self.shares), count, p=self.shares)
        shifts = self.shifts[parts].T
        return shifts + self.scales[parts] * generator.standard_normal(shifts.shape), shifts

    def densities(self, ends: Array) -> Array:
        """Of each part, over the true one."""
        precisions = self.scales**-2.0
        constants = -precisions * (self.shifts**2).sum(axis=1) / 2 - len(ends) * np.log(self.scales)
        # The logarithm is linear in an end, in its square and in 1, so one product gives it.
        factors = np.column_stack([precisions[:, None] * self.shifts, (1 - precisions) / 2, constants])
        logarithms = factors @ np.vstack([ends, (ends**2).sum(axis=0), np.ones(ends.shape[1])])
        return np.asarray(
            np.exp(logarithms.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=logarithms), out=logarithms)
        )

    def weights(self, ends: Array) -> Array:
        return np.asarray(1 / (self.shares @ self.densities(ends)))


def bridged(
    ends: Array, lengths: Iterable[float], T: float, generator: np.random.Generator
) -> Iterator[Array]:
    """The increments of W over steps of these lengths, which add up to T."""
    remaining, time_left = math.sqrt(T) * ends, T
    for h in lengths:
        share = min(h / time_left, 1)
        dW = share * remaining + math.sqrt(h * (1 - share)) * generator.standard_normal(ends.shape)
        remaining, time_left = remaining - dW, time_left - h
        yield dW


def increments(
    mixture: Mixture | None, shape: tuple[int, int], lengths: list[float], generator: np.random.Generator
) -> tuple[Iterator[Array], Array | float]:
    """Of W, over steps of these lengths; and the paths' weights."""
    if mixture is None:
        return (math.sqrt(h) * generator.standard_normal(shape) for h in lengths), 1.0
    ends, _ = mixture.drawn(shape[1], generator)
    return bridged(ends, lengths, sum(lengths), generator), mixture.weights(ends)
