"""What `evaluate`, `paths` and `plot` ask of a stored solution, however it is held."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from bsdelab.arrays import Array, Mask


class Values(NamedTuple):
    """Shaped (points,), (d, points), (d, points) and (d, d, points)."""

    y: Array
    z: Array
    u_x: Array
    u_xx: Array

    @classmethod
    def filled(cls, value: float, d: int, count: int) -> Self:
        return cls(*(np.full((*(d,) * rank, count), value) for rank in (0, 1, 1, 2)))

    def put(self, where: Mask | Array, other: "Values") -> None:
        for ours, theirs in zip(self, other, strict=True):
            ours[..., where] = theirs


class Sample(NamedTuple):
    """Where a point is not covered, its values and errors are NaN."""

    values: Values
    # What interpolation may have added to the run's own errors, and the sizes to judge that by.
    errors: Values
    sizes: Values
    is_covered: Mask


class StoredSolution(Protocol):
    times: Array
    # The ends of the state space that lie within the cover, shaped (2, d); infinite where there is none.
    walls: Array

    def at(self, t: Array, x: Array) -> Sample:
        """t is shaped (points,) and lies within `times`, and x is shaped (d, points)."""

    def extent(self, t: float) -> Array:
        """The least and the greatest covered value of each coordinate, shaped (2, d)."""
