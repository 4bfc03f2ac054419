"""The axes of a train: orthonormal directions in the space of W.

W turned is a Brownian motion still. So a train may have its axes along the directions in which the data
vary, and needs none along which they do not.
"""

from collections.abc import Iterator

import numpy as np

from bsdelab.problems.forms.variation import FEW_DIRECTIONS, Variation
from bsdelab.problems.forward.walk import Frame

# A direction leads only if it has more than this share of the squared gradients.
_LEADING_SHARE = 0.15
# A direction leads only if it has so many times the share that each would have if all were alike.
_TIMES_EVEN_SHARE = 1.5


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
