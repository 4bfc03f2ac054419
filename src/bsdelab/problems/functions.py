"""A user's Python function as the solver calls it, and the check that it treats each point alone."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bsdelab import limits
from bsdelab.arrays import Array, Points
from bsdelab.errors import InputError
from bsdelab.inputs.values import to_integer, to_list, to_numbers
from bsdelab.inputs.yaml_tree import KeyPath

# Which of a call's points are evaluated again, alone. Uneven, since data are often symmetric.
_PROBES = np.array([0, 0.21, 0.47, 0.73, 1])
# Calls 1, 3, 9, ... are checked: the first ones may have z = 0, and later checks cost ever less.
_CHECK_SPACING = 3
# Far above round-off, and above the tolerance of an iteration or a quadrature inside the function.
_DISCREPANCY = 1e-6

_SPELLING_1D = (
    "With d = 1, x and z have shape (N,), one entry for each point: write x for x[0], z for z.sum(), "
    "np.abs(x) for np.linalg.norm(x), and np.maximum(a, b) for np.max(a, b)"
)
_SPELLING = (
    "x and z have shape (d, N), one column for each point: write z.sum(axis=0) for z.sum(), "
    "np.linalg.norm(x, axis=0) for np.linalg.norm(x), and np.maximum(a, b) for np.max(a, b)"
)


# The places at which a Python function may stand, as dotted paths.
_PLACES = re.compile(
    r"(system\.\w+\.)?(driver|terminal|solution|(upper_)?obstacle|boundary|drift|diffusion|events\.\d+\.[xy])"
)
# The lists of events.
_EVENTS = re.compile(r"(system\.\w+\.)?events")


def replaced_at(data: Any, replacement: Callable[[str, Any], Any], path: str = "") -> Any:
    """A problem's keys, with what `replacement` makes of each path and value that may be a function."""
    if _PLACES.fullmatch(path):
        return replacement(path, data)
    if _EVENTS.fullmatch(path) and isinstance(data, Mapping | list | tuple):
        return [replaced_at(each, replacement, f"{path}.{k}") for k, each in enumerate(to_list(data))]
    if isinstance(data, Mapping) and path.partition(".")[0] in ("", "system", "events"):
        return {
            key: replaced_at(each, replacement, f"{path}.{key}".lstrip(".")) for key, each in data.items()
        }
    return data


def without_functions(data: Any, is_function: Callable[[Any], bool]) -> tuple[Any, dict[str, Any]]:
    """A problem's keys with the formula 0 for each function, and the functions by their dotted paths."""
    found = {}

    def taken_out(path: str, value: Any) -> Any:
        if not is_function(value):
            return value
        found[path] = value
        return ["0"] * _dimension(data) if path.endswith(".x") else "0"

    return replaced_at(data, taken_out), found


def _dimension(data: Mapping[str, Any]) -> int:
    """A fault in these keys is told once the problem is validated."""
    try:
        return min(to_integer(data.get("dimension") or len(to_numbers(data.get("x0")))), limits.DIMENSION)
    except ValueError:
        return 1


def key_of(path: KeyPath) -> str:
    """That of the Python function which would stand for the formula at this path."""
    return ".".join(map(str, path[: 3 if path[0] == "events" else 1]))


class UserFunction:
    """One entry of a user's function, which sees flat arrays: (N,) for d = 1, and (d, N) otherwise."""

    def __init__(self, key: str, function: Callable[..., Any], d: int, index: tuple[int, ...]) -> None:
        self.key, self.function, self.d, self.index = key, function, d, index
        self._calls, self._next_check = 0, 1

    def __call__(self, t: float, x: Points, y: Any, z: Any) -> Array:
        values = self._values(t, self._arguments(x, y, z))
        if values.size > 1:
            self._calls += 1
            if self._calls >= self._next_check:
                # Built anew, since the function may have changed its arguments in place.
                self._check_pointwise(t, self._arguments(x, y, z), values)
                self._next_check *= _CHECK_SPACING
        return values.reshape(np.shape(x[0]))

    def _arguments(self, x: Points, y: Any, z: Any) -> list[Array]:
        """Copies, with the points along the last axis."""
        if self.key == "driver":
            return [self._stacked(x), np.array(y).ravel(), self._stacked(z)]
        return [self._stacked(x), np.array(y).ravel()] if self.key.endswith(".y") else [self._stacked(x)]

    def _stacked(self, parts: Points) -> Array:
        if self.d == 1:
            return np.array(parts[0], dtype=float).ravel()
        return np.array(np.broadcast_arrays(*parts), dtype=float).reshape(self.d, -1)

    def _values(self, t: float, arguments: list[Array]) -> Array:
        try:
            result = self.function(*arguments) if self.key == "terminal" else self.function(t, *arguments)
        except (TypeError, ValueError, IndexError) as error:
            error.add_note(
                f"bsdelab calls {self.key} with arrays of many points, so it needs numpy's functions: "
                f"np.exp for math.exp, np.maximum for max, and np.where for if. {self._spelling}."
            )
            raise
        try:
            entry = np.asarray(self._entry(result))
            if entry.dtype.kind in "biuf":
                values = np.empty(arguments[0].shape[-1])
                values[:] = entry if entry.ndim <= 1 else np.broadcast_to(entry, values.shape)
                return values
        except (ValueError, TypeError, IndexError):
            pass
        d = self.d
        parts = ("", f"{d} entries with ", f"{d} rows of {d} entries with ")[len(self.index) if d > 1 else 0]
        raise InputError(
            f"{self.key}: the function must return {parts}one real number for each point. {self._spelling}"
        )

    def _entry(self, result: Any) -> Any:
        return _entry(result, self.index, self.d)

    @property
    def _spelling(self) -> str:
        return _SPELLING_1D if self.d == 1 else _SPELLING

    def _check_pointwise(self, t: float, arguments: list[Array], values: Array) -> None:
        """A sum, a norm or an index over the points makes a value depend on the other points of the call."""
        finite = np.abs(values[np.isfinite(values)])
        typical = float(np.median(finite)) if finite.size else 0.0
        for point in (_PROBES * (values.size - 1)).astype(int):
            # More copies than coordinates, so that no axis can be squeezed away or taken for the other.
            copies = np.full(self.d + 1, point)
            try:
                repeated = [np.take(part, copies, axis=-1, mode="clip") for part in arguments]
                alone = self._values(t, repeated)[0]
            except (ArithmeticError, ValueError):
                # It may need distinct points, to fit a spline say. That shows nothing either way.
                continue
            if abs(alone - values[point]) > _DISCREPANCY * (abs(alone) + abs(values[point]) + typical):
                place = ", ".join(f"{number:.4g}" for number in np.atleast_1d(arguments[0][..., point]))
                raise InputError(
                    f"{self.key}: the function's value at one point depends on the other points of the call, "
                    f"or on chance: at x = {place} it is {values[point]:.6g} among them, and {alone:.6g} "
                    f"without them. {self._spelling}"
                )


def _entry(result: Any, index: tuple[int, ...], d: int) -> Any:
    if d == 1 or not index:
        return result
    is_scalar_field = not isinstance(result, list | tuple) and np.ndim(result) <= 1
    if len(index) == 2 and is_scalar_field:
        return result if index[0] == index[1] else 0.0
    for position in index:
        if len(result) != d:
            raise ValueError
        result = result[position]
    return result
