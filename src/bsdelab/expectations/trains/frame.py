"""The axes of a train: orthonormal directions in the space of W.

W turned is a Brownian motion still. So a train may have its axes along the directions in which the data
vary, and needs none along which they do not.
"""

from collections.abc import Iterator

import numpy as np

from bsdelab.arrays import Array
from bsdelab.numerics.spectra import has_kink
from bsdelab.problems.forms.variation import FEW_DIRECTIONS, Variation
from bsdelab.problems.forward.walk import Frame

# Whether the solution meets a kink of the terminal condition is tried at so many points.
_TRIALS = 2000
# They are spread up to so many times as wide as W is.
_TRIAL_SPREAD = 2.5
# A direction leads only if it has more than this share of the squared gradients.
_LEADING_SHARE = 0.15
# A direction leads only if it has so many times the share that each would have if all were alike.
_TIMES_EVEN_SHARE = 1.5
# Kinks in Python functions are looked for along so many lines, the first of them near the diagonal.
_KINK_LINES = 4
# Each line of the search for kinks has so many points.
_KINK_POINTS = 4096


def frames(data: Variation) -> Iterator[Frame]:
    """Those worth trying.

    If the data vary in few directions, just those. Otherwise the coordinates that the data use, the same
    turned so that the leading directions come first, and the principal axes of a correlated X.
    """
    walk, plain, few = data.walk, data.coordinates, data.directions
    if few is not None and few.shape[1] < plain.shape[1]:
        yield Frame(walk, few, few.shape[1])
        return
    yield Frame(walk, plain, leading=1 if plain.shape[1] == 1 else 0)
    directions, sizes, _ = np.linalg.svd(data.gradients, full_matrices=False)
    shares = sizes[:FEW_DIRECTIONS] ** 2 / ((sizes**2).sum() + 1e-300)
    if leading := int((shares > max(_LEADING_SHARE, _TIMES_EVEN_SHARE / plain.shape[1])).sum()):
        # Completed by Gram and Schmidt, so that each further axis is still mostly one coordinate.
        completed, _ = np.linalg.qr(np.hstack([plain.T @ directions[:, :leading], np.eye(plain.shape[1])]))
        yield Frame(walk, plain @ completed, leading)
    covariance = walk.sigma.T @ walk.sigma
    if np.count_nonzero(covariance) > len(covariance):
        variances, principal = np.linalg.eigh(covariance)
        yield Frame(walk, principal[:, variances > 1e-14 * variances[-1]][:, ::-1])


def meets_terminal_kink(data: Variation) -> bool:
    """Whether points that are spread wider than X lie on both sides of one that the formula names."""
    x = data.points(data.equation.T, data.normal(_TRIALS, 2) * np.linspace(0.5, _TRIAL_SPREAD, _TRIALS))
    return any(
        changes_sign(gap(data.equation.T, x))
        for own in data.equation.distinct
        for gap in own.terminal.switches
    )


def has_unnamed_kink(data: Variation, key: str) -> bool:
    """Whether the "terminal" condition or the "driver" is a Python function with a kink or a jump."""
    fields = [getattr(own, key) for own in data.equation.distinct if key in own.callables]
    return any(
        has_kink(each(data.equation.T, *_line(data, seed))) for each in fields for seed in range(_KINK_LINES)
    )


def _line(data: Variation, seed: int) -> tuple[Array, Array, Array]:
    """x, y and z along a random line, which reaches four standard deviations to either side."""
    T, along, y = data.equation.T, np.linspace(-4, 4, _KINK_POINTS), data.typical.y[seed]
    through, direction, z, turn = data.normal(4, seed).T[..., None]
    direction = direction + 1 if seed == 0 else direction
    x = data.points(T, through + along * direction / np.linalg.norm(direction))
    return x, y * (1 + along / 2), y * (z + along * turn) / np.sqrt(T * len(z))


def changes_sign(gap: Array) -> bool:
    return bool((gap > 0).any() and not (gap > 0).all())
