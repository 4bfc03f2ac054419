"""A process in many dimensions whose drift or diffusion is a Python function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bsdelab.arrays import Array
from bsdelab.errors import InputError
from bsdelab.problems.equation import Callables
from bsdelab.problems.fields import Blame, CallableField, Field
from bsdelab.problems.forward.walk import Walk
from bsdelab.problems.functions import UserFunction
from bsdelab.problems.many.process import VectorProcess


@dataclass(frozen=True, eq=False, kw_only=True)
class FunctionProcess(VectorProcess):
    """The formulas that the functions stand in for are 0.

    Each function is called once for all its entries.
    """

    functions: Callables
    blame: Blame

    @cached_property
    def fields(self) -> list[Field]:
        """The first entry of each function stands for all."""
        firsts = (
            UserFunction(key, each, len(self.x0), (0,) * (1 + (key == "diffusion")))
            for key, each in self.functions.items()
        )
        return [*super().fields, *(CallableField(each, self.blame) for each in firsts)]

    def _walk_of(self, columns: slice) -> Walk | None:
        return None

    def drift_at(self, t: float, x: Array) -> Array:
        if (function := self.functions.get("drift")) is None:
            return super().drift_at(t, x)
        return super().drift_at(t, x) + _called("drift", function, t, x, [x.shape])

    def _diffusion(self, t: float, x: Array) -> Array:
        """Shaped as x if it is diagonal, and else (d, d, points)."""
        return _called("diffusion", self.functions["diffusion"], t, x, [x.shape, (len(x), *x.shape)])

    def noise_at(self, t: float, x: Array, dW: Array) -> Array:
        if "diffusion" not in self.functions:
            return super().noise_at(t, x, dW)
        sigma, dB = self._diffusion(t, x), self.correlation_factor @ dW
        return np.asarray(sigma * dB if sigma.ndim == 2 else (sigma * dB).sum(axis=1))

    def z_from_gradient(self, t: float, x: Array, gradient: Array) -> Array:
        if "diffusion" not in self.functions:
            return super().z_from_gradient(t, x, gradient)
        sigma = self._diffusion(t, x)
        along_B = sigma * gradient if sigma.ndim == 2 else (sigma * gradient[:, None]).sum(axis=0)
        return np.asarray(self.correlation_factor.T @ along_B)


def _called(
    key: str, function: Callable[..., Any], t: float, x: Array, shapes: list[tuple[int, ...]]
) -> Array:
    """In the first of the shapes that has as many axes as the result.

    An entry may be one number for all points.
    """
    d, count = x.shape
    # With as many points as coordinates, a constant matrix could not be told from a diagonal. So one is
    # added.
    points = np.hstack([x, x[:, :1]]) if count == d else x.copy()
    asked = points.shape[1]
    result = function(t, points)

    def filled(entry: Any) -> Array:
        if isinstance(entry, list | tuple):
            return np.array(list(map(filled, entry)))
        values = np.asarray(entry, dtype=float)
        values = values[..., None] if values.shape[-1:] != (asked,) else values
        return np.broadcast_to(values, (*values.shape[:-1], asked))[..., :count]

    try:
        values = filled(result)
        return np.broadcast_to(values, shapes[max(values.ndim - 2, 0)])
    except (ValueError, TypeError, IndexError):
        rows = f", or {d} rows of {d} such entries" * (key == "diffusion")
        raise InputError(
            f"{key}: the function must return {d} entries with one real number for each point{rows}"
        ) from None
