"""All the unknowns that a run's Dataset holds, read together. A scalar run holds one."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from bsdelab.arrays import Array
from bsdelab.errors import InputError
from bsdelab.expectations.stored.solution import Sample
from bsdelab.problems.problem import Problem
from bsdelab.runs.stored.reading import StoredRun
from bsdelab.runs.stored.source import OBSTACLES, RunSource


class StoredUnknowns:
    def __init__(self, run: xr.Dataset, problem: Problem | None = None) -> None:
        self.source = source = RunSource(run, problem)
        # By their places in the problem.
        self.each = {k: StoredRun(source, k, self._needed) for k in source.parts}
        self.first = next(iter(self.each.values()))
        for own in self.each.values():
            # It raises if the arrays cannot be read.
            _ = own.solution

    def _needed(self, k: int) -> StoredRun:
        if k not in self.each:
            name = list(self.source.spec.system or ())[k]
            raise InputError(
                f"{self.source.title}: before a date, what it holds follows from the unknown {name!r}, which "
                "has been left out. Give the whole run, and pick the unknown from the result"
            )
        return self.each[k]

    def at(self, t: Array, x: Array, wanted: Sequence[int] | None = None) -> dict[int, Sample]:
        """Of the `wanted` unknowns, or else of all."""
        wanted = list(self.each) if wanted is None else wanted
        if not self._knows_tied_obstacles:
            return {k: self.each[k].at(t, x) for k in wanted}
        found = {k: own.at(t, x) for k, own in self.each.items()}
        y = np.array([found[k].values.y for k in sorted(found)])
        known = np.isfinite(y).all(axis=0)
        for time in np.unique(t[known]).tolist():
            now = known & (t == time)
            y[:, now] = self._held(time, x[:, now], y[:, now])
        for k in wanted:
            found[k].values.y[:] = y[k]
        return {k: found[k] for k in wanted}

    @property
    def _knows_tied_obstacles(self) -> bool:
        spec, source = self.source.spec, self.source
        if not spec.system or len(self.each) < len(spec.system) or not any(map(spec.has, OBSTACLES)):
            return False
        is_stated = not any(key.endswith(OBSTACLES) for key in source.functions)
        return is_stated and bool(source.equation.conditions.tied)

    @np.errstate(all="ignore")
    def _held(self, t: float, x: Array, y: Array) -> Array:
        """Polynomials through values that touch another unknown's obstacle pass it between them."""
        return self.source.equation.conditions.held_by_tied(t, x, np.zeros(x.shape[1], dtype=bool), y)

    def joined(self, variables: Sequence[Mapping[str, xr.Variable]]) -> dict[str, xr.Variable]:
        """From those of each unknown. They gain the dimension `unknown` if the run has it."""
        if "unknown" not in self.source.run.dims:
            return dict(variables[0])
        return {
            name: xr.Variable(
                ("unknown", *first.dims), np.array([own[name] for own in variables]), first.attrs
            )
            for name, first in variables[0].items()
        }

    @property
    def coordinates(self) -> dict[Hashable, object]:
        return {"unknown": self.source.run["unknown"].variable.copy()} if self.source.spec.system else {}
