"""What a run's Dataset holds of the solution of one unknown."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from bsdelab.arrays import Array, Mask
from bsdelab.errors import InputError
from bsdelab.expectations.stored.solution import Sample, Solution, StoredSolution, Values
from bsdelab.expectations.table import stored_reader
from bsdelab.problems.equation import Equation
from bsdelab.problems.fields import coordinate_names
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.systems.compiling import functions_of
from bsdelab.problems.systems.system import place_of
from bsdelab.runs.stored.periods import Periods
from bsdelab.runs.stored.source import KEEP_ALL, OBSTACLES, RunSource

# y counts as resolved while interpolation adds less than this share of its size: in d = 1, and above.
_RESOLVED = (1e-4, 1e-3)
# y is resolved too if interpolation adds under so many times the run's tolerance: estimates run high.
_TIMES_TOLERANCE = 10
# z, u_x and u_xx may have so many times the share that y may.
_MORE_FOR_DERIVATIVES = 10
# No value is given whose error may be more than this share of its size.
MOST_DOUBT = 0.03
# A time this near to a stored one, as a share of T, is that one.
_SAME_TIME = 1e-14


class StoredRun:
    """Of unknown k, which is 0 in a scalar run. `spec` and `equation` are those of all the unknowns."""

    def __init__(self, source: RunSource, k: int, of_place: Callable[[int], "StoredRun"]) -> None:
        self.source, self.k, self._of_place = source, k, of_place
        self.run, self.spec, self.own_spec = source.parts[k], source.spec, source.spec.unknowns[k]
        self.has_every_time = source.has_every_time
        self.name = list(self.spec.system)[k] if self.spec.system else ""
        self.title = f"{source.title}, for {self.name}," if self.name else source.title
        # The keys of its own whose Python functions are not known.
        self.functions = source.functions
        if self.name:
            # Only the keys are wanted, so any function can stand in for those that are not known.
            self.functions = list(functions_of(self.spec, self.name, dict.fromkeys(source.functions, abs)))

    @property
    def equation(self) -> Equation:
        return self.source.equation

    @cached_property
    def own_equation(self) -> Equation:
        """Its fields have the `others` as inputs."""
        return place_of(self.equation, self.k)[0].equation

    @property
    def others(self) -> list[int]:
        return list(place_of(self.equation, self.k)[1].tolist()) if self.name else []

    @cached_property
    def _levels(self) -> tuple[Array, Solution]:
        run, d, record = self.run, self.spec.d, self.source.record
        try:
            times = run["t"].to_numpy() if self.has_every_time else np.zeros(1)
            y = run["y"].to_numpy().reshape(len(times), -1)
            shape = tuple(record.get("stored_shape") or y.shape[1:])
            x, z = (run[name].to_numpy().reshape(d, -1, int(np.prod(shape))) for name in "xz")
            levels = Solution(np.broadcast_to(x, (d, *y.shape)), y, z, shape)
            if "stored_basis" in record:
                levels = levels._replace(
                    coefficients=run["y_coefficients"].to_numpy().reshape(len(times), -1)
                )
        except (KeyError, ValueError):
            raise self._cut_out() from None
        return times, levels

    def _cut_out(self) -> InputError:
        return InputError(f"{self.source.title}: part of it has been cut out; give the whole run")

    @cached_property
    def solution(self) -> StoredSolution:
        record, d, (times, levels) = self.source.record, self.spec.d, self._levels
        read = partial(stored_reader(record), record, self)
        if "stored_basis" in record:
            try:
                return read(times, levels)
            except InputError:
                raise
            except (KeyError, ValueError):
                raise self._cut_out() from None
        if len(levels.shape or ()) != np.shape(record.get("directions", np.eye(d)))[1]:
            cause = "its release stored no whole grid" if self.has_every_time else "it keeps few nodes"
            raise InputError(
                f"{self.source.title} cannot be interpolated in d = {d}, since {cause}; {KEEP_ALL}"
            )
        if self.has_every_time and any(map(self.spec.has, ("events", *OBSTACLES))):
            with np.errstate(all="ignore"):
                if self.equation.dates:
                    knows_dates = not self.source.lacking_on_dates
                    return Periods(self.equation, self.k, times, levels, read, self._periods, knows_dates)
        return read(times, levels)

    def _periods(self, k: int) -> Periods:
        other = self._of_place(k).solution
        assert isinstance(other, Periods)
        return other

    def at(self, t: Array, x: Array) -> Sample:
        """A value that the run does not resolve is NaN, and keeps its error."""
        times, d = self.solution.times, self.spec.d
        nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, t)]
        t = np.where(np.abs(t - nearest) <= _SAME_TIME * self.spec.T, nearest, t)
        asked = np.flatnonzero((times[0] <= t) & (t <= times[-1]) & np.isfinite(x).all(axis=0))
        values, errors, sizes, is_covered = sample = Sample.uncovered(d, len(t))
        with np.errstate(all="ignore"):
            sample.put(asked, *self.solution.at(t[asked], x[:, asked]))
            if (is_last := is_covered & (t == self.spec.T)).any() and self._ends_on_terminal:
                self._put_terminal(values, errors, is_last, x[:, is_last])
            if any(map(self.own_spec.has, OBSTACLES)) and not {*OBSTACLES} & {*self.functions}:
                self._hold_between_obstacles(values.y, t, x)
            share = np.fmax(
                _RESOLVED[d > 1], _TIMES_TOLERANCE * float(self.run.get("tolerance", 0)) / sizes.y
            )
            for value, error, size in zip(values, errors, sizes, strict=True):
                allowed = np.minimum(share * (1 if value is values.y else _MORE_FOR_DERIVATIVES), MOST_DOUBT)
                value[~(error <= allowed * (np.abs(value) + size)) | np.isnan(values.y)] = np.nan
        return sample

    def _hold_between_obstacles(self, y: Array, t: Array, x: Array) -> None:
        """A polynomial through values that touch an obstacle passes it between them."""
        known = np.isfinite(y)
        for time in np.unique(t[known]).tolist():
            now = known & (t == time)
            needed = np.zeros(now.sum(), dtype=bool)
            y[now] = y[now].clip(*self.own_equation.conditions.bounds(time, x[:, now], needed))

    @cached_property
    def _ends_on_terminal(self) -> bool:
        """Whether the last level is g, which no interpolation could follow across a kink."""
        source_of_g = "solution" if self.own_spec.terminal is None else "terminal"
        if {"terminal", source_of_g, "diffusion", *OBSTACLES} & {*self.functions}:
            return False
        _, levels = self._levels
        g = self.own_equation.terminal(self.spec.T, levels.x[:, -1])
        return bool(np.allclose(g, levels.y[-1], rtol=1e-12, atol=0))

    def _put_terminal(self, values: Values, errors: Values, where: Mask, x: Array) -> None:
        equation, T = self.own_equation, self.spec.T
        g, names = equation.terminal, coordinate_names(equation.x0)
        values.y[where], errors.y[where] = g(T, x), 0
        if isinstance(g, FormulaField):
            u_x = np.array([g.derivative(name)(T, x) for name in names])
            u_xx = np.array([[g.derivative(a).derivative(b)(T, x) for a in names] for b in names])
            z = equation.z_of(g, T, x, np.zeros(x.shape[1], dtype=bool))
            values.put(where, Values(values.y[where], z, u_x, u_xx))
            errors.put(where, Values.filled(0, *x.shape))
