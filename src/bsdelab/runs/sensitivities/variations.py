"""The numbers that `sensitivities` may name, checked without numpy."""

import re
from collections.abc import Collection, Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from bsdelab import limits
from bsdelab.errors import excerpt, unknown
from bsdelab.inputs.documents import KeyFault, Origin
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.spec import ProblemSpec

_KEY = "sensitivities"
# Y0 is taken to vary over no less than this change of a number. A rate near 0 acts as a larger one does.
_LEAST_SCALE = 0.1
# A number is moved by at most this share of itself, so that it keeps its sign.
_MOST_SHARE = 0.5


class Variation(NamedTuple):
    """One number of a problem, or all the values of a table together."""

    name: str
    spec: ProblemSpec
    # Among the problem's keys.
    path: KeyPath
    size: float
    # Below 1 where the data are seen to vary over far less than the number's own size.
    shortening: float = 1.0

    @property
    def scale(self) -> float:
        """About the change over which Y0 varies."""
        return self.shortening * max(self.size, _LEAST_SCALE)

    @property
    def furthest(self) -> float:
        return self.shortening * _MOST_SHARE * (self.size or 1.0)

    def moved(self, change: float) -> ProblemSpec:
        data = self.spec.as_data() | {"x0": list(self.spec.start), "reference": None}
        holder: Any = data
        for key in self.path[:-1]:
            holder = holder[key]
        holder[self.path[-1]] = _shifted(holder[self.path[-1]], change)
        return Origin().validate(ProblemSpec, data)


def _shifted(values: Any, change: float) -> Any:
    return [_shifted(each, change) for each in values] if isinstance(values, list) else values + change


def variations_of(spec: ProblemSpec, names: Sequence[str], functions: Collection[str]) -> list[Variation]:
    """A vector's name stands for each of its entries. `functions` are the keys that are Python functions."""
    found = [variation for name in names for variation in _named(spec, name)]
    labels = [variation.name for variation in found]
    if len(labels) > limits.SENSITIVITIES:
        raise KeyFault(_KEY, f"names {len(labels):,} numbers, above the limit of {limits.SENSITIVITIES:,}")
    for k, variation in enumerate(found):
        if variation.name in labels[:k]:
            raise KeyFault(_KEY, f"names {variation.name} twice")
        if functions and variation.path[1:2] and variation.path[1] in spec.unused_names:
            cause = f"no formula uses {variation.path[1]!r}, and a Python function does not see it"
            raise KeyFault(_KEY, cause)
    return found


def _named(spec: ProblemSpec, given: str) -> Iterator[Variation]:
    entry = re.fullmatch(r"(\w+)\[(\d{1,9})\]", given)
    name, tables = entry[1] if entry else given, spec.tables or {}
    numbers = {**spec.parameters, "T": spec.T, "x0": spec.start}
    if name in tables and not entry:
        rows = tables[name].values if tables[name].axes[1:] else [tables[name].values]
        size = fmean(abs(value) for row in rows for value in row)
        yield Variation(name, spec, ("tables", name, "values"), size)
        return
    if name in tables:
        raise KeyFault(_KEY, f"a table is moved as a whole; write {name}, not {excerpt(given)}")
    if name not in numbers:
        raise KeyFault(_KEY, unknown("parameter", name, [*spec.parameters, *tables, "T", "x0"]))
    value, path = numbers[name], ("parameters", name) if name in spec.parameters else (name,)
    if not isinstance(value, tuple):
        if entry:
            raise KeyFault(_KEY, f"{name} is one number, and has no entries")
        yield Variation(name, spec, path, abs(value))
        return
    if entry and not 1 <= int(entry[2]) <= len(value):
        raise KeyFault(_KEY, f"has {given}, but the entries count from 1 to d = {len(value)}")
    for k in [int(entry[2]) - 1] if entry else range(len(value)):
        label = f"{name}[{k + 1}]" if entry or value[1:] else name
        yield Variation(label, spec, (*path, k), abs(value[k]))
