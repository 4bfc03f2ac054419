"""Typed values, from a file's strings or from Python."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator

from bsdelab import limits
from bsdelab.errors import InputError, excerpt, unknown
from bsdelab.inputs import lists
from bsdelab.inputs.formulas import checked_constant, evaluate

_Real = TypeVar("_Real", int, float)


def plain(value: Any) -> Any:
    """Python's own numbers and lists, in place of those of numpy, pandas and xarray."""
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    return value.tolist() if hasattr(value, "tolist") else value


def is_array_of_one(value: Any) -> bool:
    """As an optimiser passes a single unknown, and as a selection from a DataArray may leave it."""
    return getattr(value, "size", None) == 1 and hasattr(value, "item")


def to_number(value: Any) -> float:
    """A finite number, or a constant formula such as 1/3."""
    value = value.item() if is_array_of_one(value) else plain(value)
    if isinstance(value, str):
        try:
            return evaluate(value) + 0.0
        except InputError:
            if len(lists.split(value)) > 1:
                raise ValueError(f"expected one number, not the list {excerpt(value)}") from None
            raise
    if value is None:
        raise ValueError("no value is given")
    if isinstance(value, list | tuple | range):
        raise ValueError(f"expected a number, not {excerpt(value)}; only a study sweeps over a list")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise ValueError(f"expected a number, not {excerpt(value)}")
    try:
        return checked_constant(float(value))
    except OverflowError:
        return checked_constant(math.inf)


def is_infinite(value: Any) -> bool:
    return str(value).strip().casefold() in ("inf", ".inf", "+inf", "infinity", "∞")


def to_integer(value: Any) -> int:
    # 1.000 is one thousand in much of the world.
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}\.\d{3}", value):
        raise ValueError(f"{value!r} is ambiguous; write a whole number without a point")
    number = to_number(value)
    if number != round(number):
        raise ValueError(f"expected a whole number, not {excerpt(value)}")
    return round(number)


def to_list(value: Any) -> list[Any]:
    """One value stands for a list of one."""
    value = plain(value)
    return list(value) if isinstance(value, list | tuple | range) else [value]


def to_numbers(value: Any, is_whole: bool = False) -> list[Any]:
    """Like `to_list`, but text may hold several numbers. Whether each is a number is checked later."""
    items = to_list(value)
    if any(isinstance(item, str) and item in lists.ELLIPSES for item in items):
        raise InputError(lists.NOT_FILLED_IN)
    if len(items) == 1 and isinstance(items[0], str):
        return lists.split(items[0], is_whole)
    return items


def to_parameter(value: Any) -> float | tuple[float, ...]:
    """A number, or a vector: a list, an array, or text that holds several numbers."""
    value = value.item() if is_array_of_one(value) else plain(value)
    entries = to_numbers(value)
    if not isinstance(value, list | tuple | range) and (not isinstance(value, str) or entries == [value]):
        return to_number(value)
    if any(isinstance(entry, list | tuple) for entry in entries):
        raise ValueError(f"expected a number or one list of numbers, not {excerpt(value)}")
    return tuple(map(to_number, entries))


def to_bytes(value: Any) -> int:
    """A number of bytes, or a size such as '500 MB' or '4GiB'."""
    size = re.fullmatch(r"(.*)([kmgt])(i?)b?", value.strip().lower()) if isinstance(value, str) else None
    if size:
        value = to_number(size[1]) * (1024 if size[3] else 1000) ** ("kmgt".index(size[2]) + 1)
    return math.ceil(_positive(to_number(value)))


def to_inches(value: Any) -> float:
    """A length such as '84mm'. A bare number is in inches, as in matplotlib."""
    length = (
        re.fullmatch(r"(.*?)\s*(mm|cm|pt|in)(?:ch|ches)?", value.lower()) if isinstance(value, str) else None
    )
    if length:
        # TeX's point, since that is what \the\columnwidth prints.
        return to_number(length[1]) / {"mm": 25.4, "cm": 2.54, "pt": 72.27, "in": 1}[length[2]]
    if (inches := to_number(value)) > limits.FIGURE_INCHES:
        raise ValueError(f"a bare number is in inches; write the unit, as in {inches:g}mm or {inches:g}pt")
    return inches


def within(value: _Real, low: float, high: float) -> _Real:
    if value > high:
        raise ValueError(f"{value:.10g} is above the limit of {high:,}")
    if value < low:
        raise ValueError(f"must be at least {low}, not {value:.10g}")
    return value


def between(low: float, high: float) -> AfterValidator:
    return AfterValidator(lambda value: within(value, low, high))


def one_of(*choices: str) -> BeforeValidator:
    """One of `choices`, in any letter case."""
    folded: Mapping[str, str] = {choice.casefold(): choice for choice in choices}

    def check(value: Any) -> str:
        if str(value).casefold() not in folded:
            raise ValueError(unknown("choice", value, choices))
        return folded[str(value).casefold()]

    return BeforeValidator(check)


def _absolute(value: Any) -> Any:
    if isinstance(value, str) and value.strip().endswith("%"):
        raise ValueError(f"is absolute, and {excerpt(value)} suggests a relative size; write a plain number")
    return value


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"must be positive, not {value:g}")
    return value


Listed = BeforeValidator(to_list)
Number = Annotated[float, BeforeValidator(to_number)]
Absolute = Annotated[Number, BeforeValidator(_absolute)]
Positive = Annotated[Absolute, AfterValidator(_positive)]
Parameter = Annotated[float | tuple[float, ...], BeforeValidator(to_parameter)]
Integer = Annotated[int, BeforeValidator(to_integer)]
Inches = Annotated[float, BeforeValidator(to_inches)]
Bytes = Annotated[int, BeforeValidator(to_bytes)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(to_numbers)]
