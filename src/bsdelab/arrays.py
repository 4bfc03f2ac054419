"""The array types that problems, expectations and the solver pass to each other."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
# One array for each coordinate, all of one shape.
Points: TypeAlias = Sequence[Array] | Array
