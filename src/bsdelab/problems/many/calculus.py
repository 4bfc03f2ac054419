"""Exact derivatives of a term, at a cost for each point that is in proportion to its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsdelab.arrays import Array
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.many.terms import Reduction, State, Term, Variable, evaluated

# A product's gradient divides by its factors, so a smaller factor counts as this.
_LEAST_FACTOR = 1e-150
# The terms of its second derivatives cancel, so there the least factor is the root of the round-off.
_LEAST_FACTOR_TWICE = 1e-8


def gradient(term: Term, state: State, letter: str = "x") -> Array:
    """In x, or in z."""
    found = np.zeros(getattr(state, letter).shape)
    add_gradient(term, state, np.ones(1), found, letter)
    return found


def _slopes(term: Term, field: FormulaField, letters: str) -> Iterator[tuple[int, FormulaField]]:
    for i, leaf in enumerate(term.leaves):
        if set(letters) & set(leaf.letters) and (slope := field.derivative(f"x{i + 1}")).constant != 0:
            yield i, slope


def add_gradient(term: Term, state: State, weight: Array, found: Array, letter: str = "x") -> None:
    """That of the term's rows, each times its weight."""
    values, shape = [leaf(state) for leaf in term.leaves], (term.rows, found.shape[1])
    for i, slope in _slopes(term, term.field, letter):
        leaf = term.leaves[i]
        share = np.broadcast_to(weight if slope.constant == 1 else weight * evaluated(slope, values), shape)
        if isinstance(leaf, Reduction):
            share = share.sum(axis=0) if leaf.parents is None else share[leaf.parents]
            add_gradient(leaf.body, state, share * _sensitivity(leaf, state), found, letter)
        elif isinstance(leaf, Variable) and isinstance(leaf.rows, np.ndarray):
            np.add.at(found, leaf.rows, share)
        elif isinstance(leaf, Variable):
            found[leaf.rows] += share.sum(axis=0) if isinstance(leaf.rows, int) else share


def _sensitivity(reduction: Reduction, state: State) -> Array:
    """The derivative of a reduction in each of its terms. Terms that tie for the greatest share it."""
    if reduction.kind == "sum":
        return np.ones(1)
    terms, parents = reduction.body(state), slice(None) if reduction.parents is None else reduction.parents
    if reduction.kind == "prod":
        terms = np.where(np.abs(terms) < _LEAST_FACTOR, _LEAST_FACTOR, terms)
        return np.asarray(reduction.of(terms)[parents] / terms)
    ties = np.broadcast_to(terms == reduction.of(terms)[parents], (reduction.body.rows, state.x.shape[1]))
    return np.asarray(ties / np.add.reduceat(ties * 1.0, reduction.starts)[parents])


class Motion(NamedTuple):
    """dX = drift dt + scale · dB, where B has this covariance. The first two are shaped as x."""

    drift: Array
    scale: Array
    covariance: Array
    is_diagonal: bool


def has_generator(term: Term) -> bool:
    """Not with a maximum over an index, nor a reduction that varies with an outer one."""
    return all(
        each.kind in ("sum", "prod") and each.parents is None and has_generator(each.body)
        for each in term.reductions
    )


class _Noise(NamedTuple):
    """d(value) = loading · dB: on some `rows` of B, one for each row of the term; or else on all of B."""

    loading: Array
    rows: Array | None = None
    # The covariance times the loading, for one on all of B.
    spread: Array | None = None


def generator(term: Term, state: State, motion: Motion) -> Array:
    """(∂_t + L) of a term that `has_generator`, by Itô's formula."""
    return _ito(term, state, motion, with_variance=False)[0]


def _ito(term: Term, state: State, motion: Motion, with_variance: bool) -> tuple[Array, Array]:
    """The drift of each row, and its variance."""
    values, rates, noises = [leaf(state) for leaf in term.leaves], dict[int, Array](), dict[int, _Noise]()
    for i, leaf in enumerate(term.leaves):
        if isinstance(leaf, Reduction) and set("tx") & set(leaf.letters):
            rates[i], noises[i] = _of_reduction(leaf, state, motion)
        elif isinstance(leaf, Variable) and leaf.letters == "x":
            rows = np.atleast_1d(np.arange(len(state.x))[leaf.rows])
            rates[i], noises[i] = motion.drift[leaf.rows], _Noise(motion.scale[leaf.rows], rows)
        elif leaf.letters == "t":
            rates[i] = np.ones(1)
    slopes, drift, variance = dict(_slopes(term, term.field, "tx")), np.zeros(1), np.zeros(1)
    for i, slope in slopes.items():
        drift = drift + evaluated(slope, values) * rates[i]
        if i not in noises:
            continue
        for j, second in _slopes(term, slope, "x"):
            drift = drift + evaluated(second, values) * _covariation(noises[i], noises[j], motion) / 2
        for j in slopes.keys() & noises.keys() if with_variance else ():
            both = evaluated(slope, values) * evaluated(slopes[j], values)
            variance = variance + both * _covariation(noises[i], noises[j], motion)
    return drift, variance


def _of_reduction(reduction: Reduction, state: State, motion: Motion) -> tuple[Array, _Noise]:
    body, is_sum, loading = reduction.body, reduction.kind == "sum", np.zeros(state.x.shape)
    drift, variance = _ito(body, state, motion, with_variance=not is_sum)
    factors = np.ones(1) if is_sum else body(state)
    factors = np.where(np.abs(factors) < _LEAST_FACTOR_TWICE, _LEAST_FACTOR_TWICE, factors)
    # For a product, these are of its logarithm.
    add_gradient(body, state, 1 / factors, loading)
    loading *= motion.scale
    spread = (
        np.diag(motion.covariance)[:, None] * loading if motion.is_diagonal else motion.covariance @ loading
    )
    if is_sum:
        return reduction.of(drift), _Noise(loading, None, spread)
    value, shape = reduction.of(factors), (body.rows, len(state.x[0]))
    rate = np.broadcast_to((drift - variance / factors / 2) / factors, shape).sum(axis=0)
    return value * (rate + (loading * spread).sum(axis=0) / 2), _Noise(value * loading, None, value * spread)


def _covariation(one: _Noise, other: _Noise, motion: Motion) -> Array:
    if other.spread is not None:
        if one.rows is None:
            return np.asarray(np.einsum("kn,kn->n", one.loading, other.spread))
        return np.asarray(one.loading * other.spread[one.rows])
    if one.rows is None:
        return _covariation(other, one, motion)
    return np.asarray(motion.covariance[one.rows, other.rows][:, None] * one.loading * other.loading)
