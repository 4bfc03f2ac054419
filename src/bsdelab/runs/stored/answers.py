"""How `evaluate` and `paths` answer: the shapes of their variables, and the words for what is missing."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bsdelab.arrays import Array, Mask
from bsdelab.errors import excerpt
from bsdelab.expectations.stored.solution import Sample
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.fields import shown_point
from bsdelab.runs.stored.periods import Periods
from bsdelab.runs.stored.reading import StoredRun

COMPONENTS = ("component", "component_2")


def first_of(messages: Iterable[str]) -> str:
    """One warning serves all the unknowns, of which there may be hundreds."""
    first, *more = list(filter(None, messages)) or [""]
    return f"{first}. Values are NaN for {len(more):,} more of the unknowns too" if more else first


def shaped(values: Array, dims: tuple[Hashable, ...], shape: tuple[int, ...], meaning: str) -> xr.Variable:
    """As in a run, the components come first, and d = 1 has none."""
    leading = values.shape[:-1] if len(values) > 1 else ()
    attributes = {"long_name": meaning, "units": "1"}
    return xr.Variable((*COMPONENTS[: len(leading)], *dims), values.reshape(leading + shape), attributes)


def numbered(d: int, names: tuple[str, ...]) -> dict[Hashable, object]:
    return {name: np.arange(1, d + 1, dtype=np.int32) for name in names if d > 1}


def unresolved(stored: StoredRun, found: Sample, t: Array, x: Array, named: Mapping[str, Array]) -> str:
    """Says which of the covered values are NaN, if any are."""
    parts, anywhere = [], np.zeros(len(t), dtype=bool)
    for name, values in named.items():
        lacks = np.isnan(values).any(axis=tuple(range(values.ndim - 1))) & found.is_covered
        if lacks.any():
            parts.append(f"{name} at {lacks.sum():,}")
        anywhere |= lacks
    if not parts:
        return ""
    if isinstance(stored.solution, Periods) and (lacking := stored.source.lacking_on_dates):
        return (
            f"{stored.title} does not give {', '.join(parts)} {_among(t, x, anywhere)}. The last step "
            f"before a date needs the Python function of {lacking[0]}, which a run does not hold; "
            "pass problem="
        )
    return (
        f"{stored.title} does not resolve {', '.join(parts)} {_among(t, x, anywhere)}. Keep further from "
        "kinks, or solve with a smaller tol, or with more steps and grid points"
    )


def _among(t: Array, x: Array, picked: Mask) -> str:
    first = int(picked.argmax())
    place = f"t = {t[first]:.6g}, x = {shown_point(x[:, first].tolist(), digits=6)}"
    return f"of {len(t):,} points, such as {place}, so these are NaN"


def uncovered(stored: StoredRun, t: Array, x: Array, is_outside: Mask) -> str:
    """Says which of the points the run does not cover, and what it does cover."""
    first, T = int(is_outside.argmax()), stored.spec.T
    if 0 <= t[first] <= T:
        spans = " and ".join(f"{low:.6g} to {high:.6g}" for low, high in stored.solution.extent(t[first]).T)
        cover = (
            f"At that time it covers {'x from' if len(x) == 1 else 'part of'} {spans}; solve from another x0"
        )
    else:
        cover = f"It covers t from 0 to {T:g}"
    return f"{stored.title} does not cover {is_outside.sum():,} {_among(t, x, is_outside)}. {cover}"


def as_numbers(name: str, value: ArrayLike) -> Array:
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise KeyFault(name, f"expected a number or an array of numbers, not {excerpt(value)}") from None
