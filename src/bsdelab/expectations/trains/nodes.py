"""The nodes that a train is fitted on.

Axis k has a slab of them. Its earlier coordinates are those of a few left samples, coordinate k runs over
Gauss's points, and the later ones are those of a few right samples. Each left sample of the next axis is a
left sample of this one with one of its points, and likewise from the right.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.trains.hermite import Rule

# Random samples follow the normal law to this power, which reaches a little further out.
_TEMPERING = 0.7
# Chosen samples are drawn at random once they explain the functions to this share.
_EXHAUSTED = 1e-11
# A sample's weight includes its newest point's to this power, since polynomials are wild at the outer points.
_INWARDS = 0.25
# Candidates count for up to this factor more or less, by chance, so that each seed gives other samples.
_JITTER = 1.3


class Samples(NamedTuple):
    """Each is a sample of the axis before, with a point of that axis. The weights sum to 1."""

    parents: Array
    points: Array
    weights: Array

    def among(self, candidates: Array, count: int) -> Array:
        """Their entries, from a second axis that pairs every sample before with each of `count` points."""
        return np.asarray(candidates[:, self.parents * count + self.points])


_EMPTY = Samples(np.zeros(1, dtype=int), np.zeros(1, dtype=int), np.ones(1))


class Nodes:
    def __init__(self, rules: Sequence[Rule], left: Sequence[Samples], right: Sequence[Samples]) -> None:
        self.rules, self.left, self.right = rules, left, right
        self.shapes = [
            (len(before.weights), len(axis.points), len(after.weights))
            for before, axis, after in zip(left, rules, right, strict=True)
        ]
        ends = np.cumsum([0, *np.prod(self.shapes, axis=1)]).tolist()
        self.slabs, self.size = [slice(*pair) for pair in pairwise(ends)], int(ends[-1])

    @cached_property
    def depths(self) -> Array:
        """About how many standard deviations out each node is, as far as a train is concerned."""
        slabs = []
        for left, axis, right, xi in zip(self.left, self.rules, self.right, self.coordinates, strict=True):
            # A sample is as deep as its furthest coordinate, or as its weight says under the normal law.
            before, after = (
                np.maximum(2 * np.log(each.weights.max() / each.weights), (part**2).max(axis=0, initial=0))
                for each, part in zip((left, right), xi, strict=True)
            )
            slabs.append(np.add.outer(np.add.outer(before, axis.points**2), after).ravel())
        return np.asarray(np.sqrt(np.concatenate(slabs)))

    @cached_property
    def coordinates(self) -> list[tuple[Array, Array]]:
        """For each axis, ξ of its left samples and of its right ones, shaped (axes on that side, samples)."""
        before, after = _paths(self.rules, self.left), _paths(self.rules[::-1], self.right[::-1])
        return [(left, right[::-1]) for left, right in zip(before, after[::-1], strict=True)]


def extended(factors: Array, values: Array) -> Array:
    """The factors at some samples, times a core's values at each of its points.

    They are shaped (trains, samples, rank), and the result (trains, samples × points, next rank).
    """
    trains, rank, _, following = values.shape
    return np.asarray((factors @ values.reshape(trains, rank, -1)).reshape(trains, -1, following))


def _paths(rules: Sequence[Rule], samples: Sequence[Samples]) -> list[Array]:
    paths = [np.zeros((0, 1))]
    for axis, each in zip(rules, samples[1:], strict=False):
        paths.append(np.vstack([paths[-1][:, each.parents], axis.points[each.points]]))
    return paths


def random_samples(rules: Sequence[Rule], count: int, generator: np.random.Generator) -> list[Samples]:
    """From the left. Each coordinate is stratified."""
    found = [_EMPTY]
    for axis in rules[:-1]:
        shares = np.cumsum(axis.weights**_TEMPERING)
        quantiles = (generator.permutation(count) + generator.random(count)) / count
        points = np.searchsorted(shares, quantiles * shares[-1])
        found.append(Samples(np.arange(count) % len(found[-1].weights), points, np.full(count, 1 / count)))
    return found


def chosen_samples(
    rules: Sequence[Rule],
    count: int,
    cores: Sequence[Array],
    sizes: Sequence[Array],
    generator: np.random.Generator,
) -> list[Samples]:
    """From the left: those that best tell apart the left factors of some trains, by pivoted QR.

    `sizes[k]` holds how much each factor after axis k counts.
    """
    from scipy.linalg import qr

    found, factors = [_EMPTY], np.ones((len(cores[0]), 1, 1))
    for axis, core, size in zip(rules[:-1], cores, sizes, strict=False):
        candidates, N = extended(factors, axis.values @ core), len(axis.points)
        weights = np.outer(found[-1].weights, axis.weights).ravel()
        picks = np.arange(len(weights))
        if len(picks) > count:
            # Christoffel's weights: orthonormal factors are large only where the normal law is thin.
            squares = (candidates**2 * (size > _EXHAUSTED)[:, None]).sum(axis=2).mean(axis=0)
            weights = np.tile(axis.weights**_INWARDS, len(found[-1].weights)) / (1 + squares)
            scales = np.sqrt(weights) * _JITTER ** generator.uniform(-1, 1, len(picks))
            features = (candidates * size[:, None]).swapaxes(1, 2).reshape(-1, len(picks))
            spare = _EXHAUSTED * generator.standard_normal((count, len(picks)))
            order = qr(np.vstack([features, spare]) * scales, mode="r", pivoting=True, check_finite=False)[1]
            picks, weights = order[:count], weights[order[:count]]
        found.append(Samples(picks // N, picks % N, weights / weights.sum()))
        factors = candidates[:, picks]
    return found
