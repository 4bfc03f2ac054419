"""A table from what numpy, pandas and xarray hold. None of them is imported for it."""

import warnings
from collections.abc import Mapping
from typing import Any

from bsdelab.errors import BsdeWarning, excerpt
from bsdelab.inputs.values import to_list, to_number

_FORMS = "a CSV file's path, or axes and values, as in {axes: [[0, 1, 5]], values: [0.02, 0.03, 0.035]}"


def as_keys(given: Any) -> dict[str, Any]:
    """The keys `axes` and `values`, with any others that were given."""
    if not isinstance(given, Mapping):
        return _labelled(given) or _unlabelled(given)
    return dict(given) if "axes" in given else {**given, **(_labelled(given.get("values")) or {})}


def _labelled(given: Any) -> dict[str, Any] | None:
    """From a DataArray, a Series or a DataFrame, whose labels are the knots."""
    if hasattr(given, "dims") and hasattr(given, "to_numpy"):
        if bare := [name for name in given.dims if name not in given.coords]:
            raise ValueError(f"the dimension {bare[0]!r} has no coordinate to give its knots")
        return {"axes": [_knots(given.indexes[name]) for name in given.dims], "values": given.to_numpy()}
    if not (hasattr(given, "index") and hasattr(given, "to_numpy")):
        return None
    has_columns = given.ndim == 2 and given.shape[1] > 1
    if has_columns and _is_default(given.index) and not _is_number(given.columns[0]):
        # So read_csv gives a file when it is told of no index.
        given = given.set_index(given.columns[0])
    index, values = given.index, given.to_numpy()
    if _is_default(index):
        cause = "a table's knots are taken to be 0, 1, 2, ..., the numbers of its rows; give it an index"
        warnings.warn(cause, BsdeWarning, stacklevel=2)
    if values.ndim == 1 or values.shape[1] == 1:
        return {"axes": [_knots(index)], "values": values.ravel()}
    return {"axes": [_knots(index), _knots(given.columns)], "values": values}


def _is_default(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and (index.name, index.start, index.step) == (None, 0, 1)


def _knots(index: Any) -> list[Any]:
    """numpy would give dates as counts of nanoseconds."""
    if index.dtype.kind in "mM":
        raise ValueError("its knots are dates; give them as numbers, in the units of t")
    return list(index.tolist())


def _is_number(label: Any) -> bool:
    try:
        to_number(label)
    except ValueError:
        return False
    return True


def _unlabelled(given: Any) -> dict[str, Any]:
    """From a tuple of the axes and then the values, or from rows of a knot and a value."""
    parts = [to_list(part) for part in to_list(given)]
    if len(parts) < 2 or min(map(len, parts)) < 2:
        raise ValueError(f"expected {_FORMS}, not {excerpt(given)}")
    is_pairs = all(len(part) == 2 and len(to_list(part[0])) == 1 for part in parts)
    if is_pairs and len(parts) == 2:
        raise ValueError("two rows of two numbers have two readings; write axes and values")
    if is_pairs and len(parts) > 2:
        return {"axes": [[part[0] for part in parts]], "values": [part[1] for part in parts]}
    if len(parts) > 3:
        raise ValueError(f"expected {_FORMS}, not {excerpt(given)}")
    return {"axes": parts[:-1], "values": parts[-1]}
