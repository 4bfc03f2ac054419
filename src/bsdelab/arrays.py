"""The array types that problems, expectations and the solver pass to each other, and `finite`."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
# One array for each coordinate, all of one shape.
Points: TypeAlias = Sequence[Array] | Array


def finite(values: Array) -> Array:
    """0 where they are undefined or overflow. If none does, they are not copied."""
    return values if np.isfinite(np.sum(values)) else np.nan_to_num(values, posinf=0, neginf=0)
