"""A table in a formula's tree."""

from functools import cached_property
from hashlib import sha256
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from bsdelab.numerics.piecewise import Piecewise

# The degree of the pieces, by the name of the interpolation.
DEGREES = {"linear": 1, "constant": 0, "cubic": 3}


class Tabulated(str):
    """The function of a call. Trees compare and hash it as a short name, whatever the table's size."""

    axes: tuple[tuple[float, ...], ...]
    values: Any
    degree: int

    @classmethod
    def of(cls, axes: tuple[tuple[float, ...], ...], values: Any, interpolation: str) -> Self:
        digest = sha256(repr((axes, values, interpolation)).encode()).hexdigest()
        function = cls(f"table_{digest[:24]}")
        function.axes, function.values, function.degree = axes, values, DEGREES[interpolation]
        return function

    @cached_property
    def interpolant(self) -> "Piecewise":
        # A problem is validated without numpy, unless a table is read at a constant.
        from bsdelab.numerics.piecewise import Piecewise

        return Piecewise.through(self.axes, self.values, self.degree)
