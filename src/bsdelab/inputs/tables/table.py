"""A table as data: its knots and its values, validated without numpy."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from bsdelab import limits
from bsdelab.errors import excerpt
from bsdelab.inputs.documents import KeyFault, Model, advice_from
from bsdelab.inputs.formulas import is_function
from bsdelab.inputs.tables.arrays import as_keys
from bsdelab.inputs.tables.functions import DEGREES, Tabulated
from bsdelab.inputs.tokens import NOT_A_NAME, is_name
from bsdelab.inputs.values import one_of, to_list, to_number, to_numbers
from bsdelab.inputs.vectors import is_reduction
from bsdelab.inputs.yaml_tree import KeyPath

# Knots that differ by less than this share of their size differ by round-off.
_SAME_KNOT = 1e-13
_OTHER_NAMES = {
    "t x times knots axis points grid": "write axes, with a list of knots for each argument",
    "path csv source": "write file",
    "method kind interp": "write interpolation",
}


def why_not_next(knot: float, before: float) -> str | None:
    if abs(knot - before) <= _SAME_KNOT * abs(knot):
        return f"the knot {knot:.12g} is repeated; for a jump, use interpolation: constant"
    return f"the knot {knot:.12g} comes after {before:.12g}; knots must increase" if knot < before else None


def why_too_large(knots: Sequence[int]) -> str | None:
    """From the number of knots along each axis."""
    if max(knots) > limits.TABLE_KNOTS:
        return f"{max(knots):,} knots along one axis are above the limit of {limits.TABLE_KNOTS:,}"
    if knots[1:] and knots[0] * knots[1] > limits.TABLE_VALUES:
        return f"{knots[0] * knots[1]:,} values are above the limit of {limits.TABLE_VALUES:,}"
    return None


def _numbers(path: KeyPath, given: Any) -> tuple[float, ...]:
    numbers = []
    for k, entry in enumerate(to_numbers(given)):
        if entry is None or entry != entry:
            raise KeyFault((*path, k), "has no value; a table cannot have holes")
        try:
            numbers.append(to_number(entry))
        except ValueError as error:
            raise KeyFault((*path, k), str(error)) from None
    return tuple(numbers)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or bool(getattr(value, "ndim", 0))


def _axes(value: Any) -> tuple[tuple[float, ...], ...]:
    """A flat list is one axis."""
    axes = to_list(value)
    if not any(map(_is_sequence, axes)):
        return (_numbers((), axes),)
    if len(axes) > 2:
        raise ValueError(f"has {len(axes)} lists of knots; a table is a function of one or two arguments")
    return tuple(_numbers((k,), axis) for k, axis in enumerate(axes))


def _values(value: Any) -> tuple[Any, ...]:
    rows = to_list(value)
    if any(map(_is_sequence, rows)):
        return tuple(_numbers((k,), row) for k, row in enumerate(rows))
    return _numbers((), rows)


class Table(Model):
    """It never names a file, so that a run's settings and a supplement can be read without opening any."""

    axes: Annotated[Any, BeforeValidator(_axes)]
    values: Annotated[Any, BeforeValidator(_values)]
    interpolation: Annotated[str, one_of(*DEGREES)] = "linear"

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        return advice_from(_OTHER_NAMES, key)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        counts = [len(axis) for axis in self.axes]
        if 0 in counts:
            raise KeyFault("axes", "needs at least one knot for each argument")
        if cause := why_too_large(counts):
            raise KeyFault("axes", cause)
        for k, axis in enumerate(self.axes):
            for j in range(1, len(axis)):
                if cause := why_not_next(axis[j], axis[j - 1]):
                    raise KeyFault(("axes", k, j), cause)
        is_matrix = any(isinstance(row, tuple) for row in self.values)
        if len(self.values) != counts[0] or is_matrix != (len(counts) == 2):
            wanted = f"{counts[0]} rows of {counts[1]} numbers" if counts[1:] else f"{counts[0]} numbers"
            found = f"{len(self.values)} {'rows' if is_matrix else 'numbers'}"
            raise KeyFault("values", f"has {found}, and the axes need {wanted}")
        for k, row in enumerate(self.values if is_matrix else ()):
            if len(row) != counts[1]:
                raise KeyFault(("values", k), f"has {len(row)} numbers, and the second axis has {counts[1]}")
        return self

    @cached_property
    def function(self) -> Tabulated:
        return Tabulated.of(self.axes, self.values, self.interpolation)


def _table(value: Any) -> Any:
    return value if isinstance(value, Table) else as_keys(value)


def _tables(value: Any) -> Any:
    if not isinstance(value, Mapping | None):
        raise ValueError(f"expected a name for each table, as in {{vol: surface.csv}}, not {excerpt(value)}")
    return dict(value) if value else None


Tables = Annotated[dict[str, Annotated[Table, BeforeValidator(_table)]] | None, BeforeValidator(_tables)]


def check_table_names(tables: Collection[str], taken: Collection[str]) -> None:
    """`taken` are the names of the problem's parameters and variables."""
    for name in tables:
        if not is_name(name):
            raise KeyFault(("tables", name), NOT_A_NAME)
        if name in taken or is_function(name.lower()) or is_reduction(name.lower()):
            raise KeyFault(("tables", name), f"{name!r} has a meaning already; choose another name")
