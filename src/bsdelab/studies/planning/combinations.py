"""From a study's lists to its combinations, one for each series."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.schemes.lookup import takes_r
from bsdelab.studies.planning.config import Axes, Entry, Runs, Study
from bsdelab.studies.planning.naming import PARAMETER
from bsdelab.studies.planning.plan import Value

# One value for each key that a config gives a list.
Combination = dict[str, Value]
AXES = tuple(key for key in Axes.model_fields if key != "parameters")


def lists_of(axes: Axes) -> dict[str, tuple[Value, ...]]:
    """The keys that are set, with each parameter as a key of its own."""
    lists = {key: getattr(axes, key) for key in AXES if getattr(axes, key)}
    return lists | {PARAMETER + name: values for name, values in sorted(axes.parameters.items())}


@dataclass(frozen=True)
class Block:
    """An entry of `series` laid over its study, or a study that lists no series."""

    study: Study
    study_place: KeyPath
    entry: Entry | None = None
    index: int = 0

    @property
    def place(self) -> KeyPath:
        return self.study_place if self.entry is None else (*self.study_place, "series", self.index)

    @property
    def label(self) -> str:
        return self.entry.label if self.entry else ""

    def owner(self, key: str) -> Runs:
        is_own = getattr(self.entry, key, None) not in (None, (), {})
        return self.entry if self.entry and is_own else self.study

    def setting(self, key: str) -> Any:
        return getattr(self.owner(key), key)

    def place_of(self, path: KeyPath) -> KeyPath:
        """Where the value at fault was written; the series itself if the fault is a missing key."""
        key = str(path[0])
        if key == "parameters" and self.entry and path[-1] not in self.entry.parameters:
            return (*self.study_place, *path)
        is_inherited = self.owner(key) is self.study and key in self.study.model_fields_set
        return (*(self.study_place if is_inherited else self.place), *path)

    def lists_by_scheme(self) -> Iterator[dict[str, tuple[Value, ...]]]:
        """Apart, since r is expanded only for the families that take it."""
        lists = lists_of(self.study) | (lists_of(self.entry) if self.entry else {})
        lists = {key: tuple(dict.fromkeys(values)) for key, values in lists.items()}
        schemes = lists.get("scheme", ())
        if not schemes:
            yield lists
        # One scheme with its own r beside it is a statement, and is checked rather than ignored.
        is_stated = len(schemes) == len(lists.get("r", ())) == 1 and (not self.entry or bool(self.entry.r))
        for scheme in schemes:
            own = lists | {"scheme": (scheme,)}
            has_r = is_stated or takes_r(str(scheme))
            yield {key: values for key, values in own.items() if key != "r" or has_r}

    def run_count(self) -> int:
        series = sum(prod(map(len, lists.values())) for lists in self.lists_by_scheme())
        return series * max(len(set(self.setting("n"))), 1)

    def combinations(self) -> list[Combination]:
        """In the order of the keys: by problem, then by scheme, and so on."""
        found = []
        for lists in self.lists_by_scheme():
            keys = [key for key in AXES if key in lists] + sorted(set(lists) - set(AXES))
            found += [dict(zip(keys, each, strict=True)) for each in product(*(lists[key] for key in keys))]
        rank = {problem: k for k, problem in enumerate(self.setting("problem"))}
        return sorted(found, key=lambda values: rank.get(values.get("problem"), 0))


def blocks_of(name: str, study: Study) -> list[Block]:
    place = ("studies", name)
    return [Block(study, place, entry, k) for k, entry in enumerate(study.series)] or [Block(study, place)]
