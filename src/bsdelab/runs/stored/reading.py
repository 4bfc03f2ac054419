"""What a run's Dataset holds of its solution and of its equation."""

import json
import warnings
from functools import cached_property, partial

import numpy as np
import xarray as xr

from bsdelab.arrays import Array, Mask
from bsdelab.errors import BsdeWarning, InputError, excerpt
from bsdelab.expectations.stored.solution import Sample, Solution, StoredSolution, Values
from bsdelab.expectations.table import stored_reader
from bsdelab.inputs.documents import KeyFault, Origin
from bsdelab.problems.compiling import equation_for
from bsdelab.problems.equation import Callables, Equation
from bsdelab.problems.fields import FormulaField, coordinate_names
from bsdelab.problems.functions import without_functions
from bsdelab.problems.problem import Problem, parts_of
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.record import PYTHON_FUNCTION
from bsdelab.runs.stored.periods import Periods

KEEP_ALL = 'solve with keep="all"'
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
_OBSTACLES = {"obstacle", "upper_obstacle"}


class StoredRun:
    """`problem` gives back the Python functions, which a run does not hold."""

    def __init__(self, run: xr.Dataset, problem: Problem | None = None) -> None:
        if not isinstance(run, xr.Dataset) or "settings" not in run.attrs:
            raise KeyFault(
                "run", f"expected the Dataset of one run, from solve or open_run, not {excerpt(type(run))}"
            )
        self.run, self.title = run, str(run.attrs.get("title", "the run"))
        try:
            self._record = json.loads(run.attrs["settings"])
            keys = dict(self._record["problem"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the run's settings cannot be read: {error}") from None
        keys, (*functions,) = without_functions(keys, lambda value: value == PYTHON_FUNCTION)
        self.spec = Origin("the run's problem").validate(ProblemSpec, keys)
        self._callables = {} if problem is None else self._functions_of(problem, functions)
        # Those that stay unknown.
        self.functions = functions if problem is None else []
        if "y" not in run:
            raise InputError(f"{self.title}: a {run.attrs.get('experiment')} run holds no solution")
        if run.attrs["status"] == "diverged" or not np.isfinite(run["y"]).all():
            raise InputError(f"{self.title} has no solution to read: {run.attrs.get('status_detail')}")
        if run.attrs["status"] != "ok":
            warnings.warn(f"{self.title}: {run.status}: {run.status_detail}", BsdeWarning, stacklevel=3)
        self.has_every_time = "t" in run["y"].dims
        self.solution = self._solution()

    def _functions_of(self, problem: Problem, names: list[str]) -> Callables:
        if not isinstance(problem, Problem):
            raise KeyFault("problem", f"expected the Problem that was solved, not {excerpt(problem)}")
        spec, callables = parts_of(problem)
        if sorted(callables) != sorted(names) or spec.d != self.spec.d:
            raise KeyFault("problem", f"is not the run's, whose functions were: {', '.join(names) or 'none'}")
        return dict(callables)

    @cached_property
    def equation(self) -> Equation:
        """Any of `functions` is 0 in it."""
        return equation_for(self.spec, Origin("the run's problem"), self._callables)

    def _solution(self) -> StoredSolution:
        run, d, read = self.run, self.spec.d, partial(stored_reader(self._record), self._record, self)
        try:
            times = run["t"].to_numpy() if self.has_every_time else np.zeros(1)
            y = run["y"].to_numpy().reshape(len(times), -1)
            shape = tuple(self._record.get("stored_shape") or y.shape[1:])
            x, z = (run[name].to_numpy().reshape(d, -1, int(np.prod(shape))) for name in "xz")
            self._levels = levels = Solution(np.broadcast_to(x, (d, *y.shape)), y, z, shape)
            if "stored_basis" in self._record:
                coefficients = run["y_coefficients"].to_numpy().reshape(len(times), -1)
                return read(times, levels._replace(coefficients=coefficients))
        except (KeyError, ValueError):
            raise InputError(f"{self.title}: part of it has been cut out; give the whole run") from None
        if len(shape) != np.shape(self._record.get("directions", np.eye(d)))[1]:
            cause = "its release stored no whole grid" if self.has_every_time else "it keeps few nodes"
            raise InputError(f"{self.title} cannot be interpolated in d = {d}, since {cause}; {KEEP_ALL}")
        if self.has_every_time and (self.spec.events or self.spec.obstacle or self.spec.upper_obstacle):
            with np.errstate(all="ignore"):
                if dates := self.equation.dates:
                    return Periods(self.equation, dates, times, levels, read, not self.lacking_on_dates)
        return read(times, levels)

    @property
    def lacking_on_dates(self) -> list[str]:
        """Those of the unknown functions that Y and Z just before a date are made from."""
        needed = {"events", "diffusion", *_OBSTACLES}
        if self.spec.domain and any(event.x for own in self.spec.unknowns for event in own.events or ()):
            needed |= {"boundary", "solution"}
        return [key for key in self.functions if needed.intersection(key.split("."))]

    def require_grid(self, purpose: str, or_regression: bool = False) -> None:
        is_regression = self._record.get("mesh", {}).get("method") == "regression"
        if "stored_basis" in self._record and not (is_regression and or_regression):
            what = "regression has evaluate and paths" if is_regression else "tensor trains have evaluate"
            raise InputError(f"{self.title}: {purpose} needs a run on a grid; {what} alone")

    def require_every_time(self, purpose: str) -> None:
        if not self.has_every_time:
            raise InputError(f"{self.title} holds the solution at t = 0 alone. For {purpose}, {KEEP_ALL}")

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
            if (self.spec.obstacle or self.spec.upper_obstacle) and not _OBSTACLES & {*self.functions}:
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
            y[now] = y[now].clip(*self.equation.conditions.bounds(time, x[:, now], needed))

    @cached_property
    def _ends_on_terminal(self) -> bool:
        """Whether the last level is g, which no interpolation could follow across a kink."""
        source_of_g = "solution" if self.spec.terminal is None else "terminal"
        if {"terminal", source_of_g, "diffusion", *_OBSTACLES} & {*self.functions}:
            return False
        g = self.equation.terminal(self.spec.T, self._levels.x[:, -1])
        return bool(np.allclose(g, self._levels.y[-1], rtol=1e-12, atol=0))

    def _put_terminal(self, values: Values, errors: Values, where: Mask, x: Array) -> None:
        equation, T = self.equation, self.spec.T
        g, names = equation.terminal, coordinate_names(equation.x0)
        values.y[where], errors.y[where] = g(T, x), 0
        if isinstance(g, FormulaField):
            u_x = np.array([g.derivative(name)(T, x) for name in names])
            u_xx = np.array([[g.derivative(a).derivative(b)(T, x) for a in names] for b in names])
            z = equation.z_of(g, T, x, np.zeros(x.shape[1], dtype=bool))
            values.put(where, Values(values.y[where], z, u_x, u_xx))
            errors.put(where, Values.filled(0, *x.shape))
