"""Finds cubature formulas. Run as a script, it prints the numbers of cubature/formulas.py.

A formula has degree K if its mean signature is Brownian motion's on every word of weight up to K. A word
is an iterated integral against time, which weighs 2, and the path, which weighs 1. Opposite paths cancel
on the words of odd weight, so only those of even weight are equations.
"""

import math
from functools import cache
from itertools import count, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from bsdelab.arrays import Array, Mask
from bsdelab.expectations.diffusion.cubature.formulas import SIZES

# The freedom goes to straight paths and even weights, whose pull is this strong at first and then fades.
_PULLS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-9)
# The most evaluations under each pull.
_EVALUATIONS = 200
# So many steps of Newton's method follow, without any pull.
_POLISHES = 8
# A formula is found once no defect is as large as this.
_SOLVED = 1e-15


class _Words(NamedTuple):
    """Those of weight below K. The empty word comes first, and counts as its own prefix."""

    prefixes: Array
    # 2 for time, 1 for the path, and 0 for none.
    last_letters: Array
    is_even: Mask
    # The mean signature of Brownian motion, in Stratonovich's sense.
    brownian: Array


@cache
def _words(K: int) -> _Words:
    words = [word for length in range(K) for word in product((2, 1), repeat=length) if sum(word) < K]

    def mean(word: tuple[int, ...]) -> float:
        """From exp(time + path²/2)."""
        letters = "".join(map(str, word))
        return (
            0
            if "1" in letters.replace("11", "")
            else 0.5 ** (word.count(1) / 2) / math.factorial(sum(word) // 2)
        )

    columns = ([words.index(w[:-1]), w[-1] if w else 0, sum(w) % 2 == 0, mean(w)] for w in words)
    return _Words(*map(np.array, zip(*columns, strict=True)))


def _shares(pairs: Array, K: int) -> Array:
    """Each pair's part of the mean signature, by Chen's identity. It has a weight's root, then increments."""
    words, increments = _words(K), np.moveaxis(pairs[..., 1:], -1, 0)
    signatures = pairs[..., :1] ** 2 * (words.last_letters == 0)
    for increment in increments:
        factors = increment[..., None] * (words.last_letters == 1) + (words.last_letters == 2) / len(
            increments
        )
        term = signatures
        for power in range(1, K):
            term = term[..., words.prefixes] * factors / power
            signatures = signatures + term
    return np.asarray(signatures[..., words.is_even])


def _defects(unknowns: Array, K: int) -> Array:
    words = _words(K)
    return np.asarray(
        _shares(unknowns.reshape(SIZES[K][0], -1), K).sum(axis=0) - words.brownian[words.is_even]
    )


def _jacobian(unknowns: Array, K: int) -> Array:
    """By a complex step, which loses no digits."""
    pairs = unknowns.reshape(SIZES[K][0], 1, -1)
    return np.asarray(
        _shares(pairs + 1e-30j * np.eye(pairs.shape[2]), K).imag.reshape(len(unknowns), -1).T / 1e-30
    )


def search(K: int) -> Array:
    """A row for each pair of paths: its weight, and then the increments of one of the two."""
    pairs, segments = SIZES[K]
    centre = np.tile([pairs**-0.5, *[0] * segments], pairs)
    # Unequal along a path. A formula that is nearly symmetric in time would hide an error of odd order.
    stiffness = np.tile([1, *np.linspace(0.5, 2, segments)], pairs)
    # Long words have small means, which would otherwise count for little.
    scale = 1 / (np.abs(_jacobian(centre + segments**-0.5, K)).max(axis=1) + 1e-3)
    for seed in count():
        unknowns = centre + np.random.default_rng(seed).normal(0, segments**-0.5, len(centre)) * (centre == 0)
        for pull in np.outer(_PULLS, stiffness):
            unknowns = least_squares(
                lambda v, pull=pull: np.append(scale * _defects(v, K), pull * (v - centre)),
                unknowns,
                lambda v, pull=pull: np.vstack([scale[:, None] * _jacobian(v, K), np.diag(pull)]),
                max_nfev=_EVALUATIONS,
            ).x
        for _ in range(_POLISHES):
            unknowns = (
                unknowns - np.linalg.lstsq(_jacobian(unknowns, K), _defects(unknowns, K), rcond=1e-10)[0]
            )
        if np.abs(_defects(unknowns, K)).max() < _SOLVED:
            break
    rows: Array = unknowns.reshape(pairs, -1)
    rows[:, 0] **= 2
    return np.asarray(rows[np.argsort(-rows[:, 0])])


if __name__ == "__main__":
    for degree in SIZES:
        print(f"{degree}: {search(degree).tolist()},", flush=True)
