"""Tensor trains of Hermite coefficients: fitted to values on nodes, and evaluated there or anywhere.

Several trains of the same ranks are held together. Core k is shaped (trains, rank, degree, rank).
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from bsdelab.arrays import Array
from bsdelab.expectations.trains.hermite import polynomials, slopes_of
from bsdelab.expectations.trains.nodes import Nodes, Samples, chosen_samples, extended

Trains: TypeAlias = list[Array]
# A factor that carries less than this share of a function is round-off.
_NEGLIGIBLE = 1e-14
# The filter divides the highest degree by e to this power.
_FILTER_STRENGTH = 8.0
# The filter treats an axis as having at least so many degrees, so that it spares the low ones.
_FEWEST_FILTERED = 12


def fitted(nodes: Nodes, rows: Array, rank: int, averaged: Array | None = None) -> Trains:
    """A cross approximation of each row.

    Between two axes, the values at the left and right samples form a small matrix. The inverse of its leading
    part joins the slabs on either side. Each join is made on its own, so no error is passed along the train.
    If `averaged` rows are given, the slabs are taken from those, and only the joins from `rows`.
    """
    if not np.isfinite(rows).all():
        return [core + np.nan for core in fitted(nodes, np.zeros_like(rows), rank)]
    count, cores, from_left = len(rows), list[Array](), np.ones((len(rows), 1, 1))
    for k, (axis, (A, N, B)) in enumerate(zip(nodes.rules, nodes.shapes, strict=True)):
        slab = rows[:, nodes.slabs[k]].reshape(count, A * N, B)
        own = slab if averaged is None else averaged[:, nodes.slabs[k]]
        core = (from_left @ own.reshape(count, A, N * B)).reshape(count, -1, B)
        if k + 1 < len(nodes.rules):
            samples = nodes.left[k + 1]
            left, right = np.sqrt(samples.weights), np.sqrt(nodes.right[k].weights)
            cross = samples.among(slab, N) * left[:, None] * right
            before, sizes, after = np.linalg.svd(cross, full_matrices=False)
            inverses = 1 / np.where(sizes > _NEGLIGIBLE * sizes[:, :1], sizes, np.inf)[:, None, :rank]
            core = core @ (after[:, :rank].swapaxes(1, 2) * right[:, None] * inverses)
            from_left = before[..., :rank].swapaxes(1, 2) * left
        cores.append(axis.coefficients @ core.reshape(count, -1, N, core.shape[2]))
    return cores


def smoothed(trains: Trains, correlation: float) -> Trains:
    """E[v(ξ') | ξ], for standard normal vectors with this correlation in each coordinate."""
    powers = correlation ** np.arange(max(core.shape[2] for core in trains))[:, None]
    return [core * powers[: core.shape[2]] for core in trains]


def filtered(trains: Trains) -> Trains:
    """Without the highest degrees, whose ripples a product of two trains would fold back into the lowest."""
    shares = (np.arange(core.shape[2])[:, None] / max(core.shape[2], _FEWEST_FILTERED) for core in trains)
    return [core * np.exp(-_FILTER_STRENGTH * share**4) for core, share in zip(trains, shares, strict=True)]


def on_nodes(nodes: Nodes, trains: Trains) -> Array:
    """The values of each train, shaped (trains, nodes)."""
    values = [axis.values @ core for axis, core in zip(nodes.rules, trains, strict=True)]
    count = len(trains[0])
    # The products of the cores on either side of an axis, at its samples, shaped (trains, samples, rank).
    left = np.ones((count, 1, 1))
    rows, rights = np.empty((count, nodes.size)), [left]
    for core, samples in zip(values[:0:-1], nodes.right[-2::-1], strict=True):
        rights.append(samples.among(extended(rights[-1], core.swapaxes(1, 3)), core.shape[2]))
    for k, core in enumerate(values):
        every = extended(left, core)
        rows[:, nodes.slabs[k]] = (every @ rights.pop().swapaxes(1, 2)).reshape(count, -1)
        if k + 1 < len(values):
            left = nodes.left[k + 1].among(every, core.shape[2])
    return rows


def gradient_on_slabs(nodes: Nodes, train: Trains) -> Iterator[Array]:
    """Of one train, shaped (axes, nodes of the slab)."""
    m = len(train)
    values = [axis.values @ core[0] for axis, core in zip(nodes.rules, train, strict=True)]
    slopes = [axis.slopes @ core[0] for axis, core in zip(nodes.rules, train, strict=True)]
    # Shaped (samples, 1 + axes on that side, rank): the factors, and then their derivatives.
    rights = [np.ones((1, 1, 1))]
    for k in range(m - 1, 0, -1):
        rights.append(_with_slopes(rights[-1], values[k].T, slopes[k].T, nodes.right[k - 1]))
    left = np.ones((1, 1, 1))
    for k, (A, N, B) in enumerate(nodes.shapes):
        right, core, (rank, _, following) = rights.pop(), values[k], values[k].shape
        gradient = np.empty((m, A * N, B))
        later = (core.reshape(-1, following) @ right[:, 0].T).reshape(rank, -1)
        np.matmul(left[:, 1:].swapaxes(0, 1).reshape(-1, rank), later, out=gradient[:k].reshape(k * A, N * B))
        earlier = (left[:, 0] @ core.reshape(rank, -1)).reshape(-1, following)
        gradient[k] = (left[:, 0] @ slopes[k].reshape(rank, -1)).reshape(-1, following) @ right[:, 0].T
        np.matmul(earlier, np.ascontiguousarray(right[:, :0:-1].transpose(1, 2, 0)), out=gradient[k + 1 :])
        yield gradient.reshape(m, -1)
        if k + 1 < m:
            left = _with_slopes(left, core, slopes[k], nodes.left[k + 1])


def _with_slopes(factors: Array, values: Array, slopes: Array, samples: Samples) -> Array:
    parents = factors[samples.parents]
    newest = parents[:, :1] @ slopes.swapaxes(0, 1)[samples.points]
    return np.concatenate([parents @ values.swapaxes(0, 1)[samples.points], newest], axis=1)


def bases_at(xi: Array, degrees: Sequence[int]) -> list[Array]:
    """For each axis, its polynomials at points that are shaped (axes, count); each is (degree, count)."""
    found: dict[int, Array] = {}
    for degree in set(degrees):
        axes = [k for k, each in enumerate(degrees) if each == degree]
        found |= dict(zip(axes, polynomials(xi[axes], degree).swapaxes(0, 1), strict=True))
    return [found[k] for k in range(len(degrees))]


def _times(factors: Array, basis: Array, core: Array) -> Array:
    """Each point's factors, shaped (trains, rank, points), times the core at that point."""
    count, rank, N, following = core.shape
    every = core.reshape(count, rank, -1).swapaxes(1, 2) @ factors
    return np.asarray(np.einsum("cnsm,nm->csm", every.reshape(count, N, following, -1), basis))


def values_at(trains: Trains, bases: Sequence[Array]) -> Array:
    factors = np.ones((len(trains[0]), 1, bases[0].shape[1]))
    for core, basis in zip(trains, bases, strict=True):
        factors = _times(factors, basis, core)
    return factors[:, 0]


def gradient_at(train: Trains, bases: Sequence[Array]) -> Array:
    """Of one train, shaped (axes, points)."""
    right, gradient = np.ones((1, 1, bases[0].shape[1])), np.empty((len(train), bases[0].shape[1]))
    lefts = [right]
    for core, basis in zip(train[:-1], bases, strict=False):
        lefts.append(_times(lefts[-1], basis, core))
    for k in reversed(range(len(train))):
        gradient[k] = (_times(lefts[k], slopes_of(bases[k]), train[k]) * right)[0].sum(axis=0)
        right = _times(right, bases[k], train[k].swapaxes(1, 3))
    return gradient


def joined(parts: Sequence[Trains]) -> Trains:
    return [np.concatenate(cores) for cores in zip(*parts, strict=True)]


def nodes_for(trains: Trains, like: Nodes, count: int, generator: np.random.Generator) -> Nodes:
    """Nodes with up to `count` samples on each side, chosen to suit these trains."""
    upright, sizes = _mirrored(_mirrored(trains)[0])
    left = chosen_samples(like.rules, count, upright, sizes, generator)
    right = chosen_samples(like.rules[::-1], count, *_mirrored(upright), generator)
    return Nodes(like.rules, left, right[::-1])


def _mirrored(trains: Trains) -> tuple[Trains, list[Array]]:
    """The trains with their axes in the opposite order, and with orthonormal left factors.

    Also the singular values after each axis, as shares of the first, if the given left factors were such.
    """
    count, cores, sizes = len(trains[0]), [], []
    carried = np.ones((count, 1, 1))
    for core in trains[::-1]:
        turned = carried @ core.swapaxes(1, 3).reshape(count, core.shape[3], -1)
        vectors, size, rest = np.linalg.svd(turned.reshape(count, -1, core.shape[1]), full_matrices=False)
        size /= size[:, :1] + 1e-300
        carried = size[..., None] * rest
        cores.append(vectors.reshape(count, -1, core.shape[2], size.shape[1]))
        sizes.append(size)
    return cores, sizes
