"""What the unknowns of a stored run share: its settings, its problem and its equation."""

import json
import warnings
from functools import cached_property

import numpy as np
import xarray as xr

from bsdelab.errors import BsdeWarning, InputError, excerpt
from bsdelab.inputs.documents import KeyFault, Origin
from bsdelab.problems.compiling import equation_for
from bsdelab.problems.equation import Callables, Equation
from bsdelab.problems.functions import without_functions
from bsdelab.problems.problem import Problem, parts_of
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.record import PYTHON_FUNCTION

KEEP_ALL = 'solve with keep="all"'
OBSTACLES = ("obstacle", "upper_obstacle")


def _key_in(path: str) -> str:
    """The problem's key in a dotted path: `events` in both events.0.y and system.price.events.0.y."""
    parts = path.split(".")
    return parts[2] if parts[0] == "system" else parts[0]


class RunSource:
    """`problem` gives back the Python functions, which a run does not hold."""

    def __init__(self, run: xr.Dataset, problem: Problem | None = None) -> None:
        if not isinstance(run, xr.Dataset) or "settings" not in run.attrs:
            raise KeyFault(
                "run", f"expected the Dataset of one run, from solve or open_run, not {excerpt(type(run))}"
            )
        self.run, self.title = run, str(run.attrs.get("title", "the run"))
        try:
            self.record = json.loads(run.attrs["settings"])
            keys, functions = without_functions(
                dict(self.record["problem"]), lambda value: value == PYTHON_FUNCTION
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the run's settings cannot be read: {error}") from None
        self.spec = Origin("the run's problem").validate(ProblemSpec, keys)
        self._callables = {} if problem is None else self._functions_of(problem, list(functions))
        # The dotted paths of its Python functions, and of those that are still not known.
        self.all_functions = list(functions)
        self.functions = list(functions) if problem is None else []
        if "y" not in run:
            if (experiment := run.attrs.get("experiment")) == "convergence" and "unknown" in run.coords:
                raise InputError(f'{self.title}: its unknowns were solved apart; solve with keep="all"')
            raise InputError(f"{self.title}: a {experiment} run holds no solution")
        if run.attrs["status"] == "diverged" or not np.isfinite(run["y"]).all():
            raise InputError(f"{self.title} has no solution to read: {run.attrs.get('status_detail')}")
        if run.attrs["status"] != "ok":
            warnings.warn(f"{self.title}: {run.status}: {run.status_detail}", BsdeWarning, stacklevel=4)
        self.has_every_time = "t" in run["y"].dims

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
        # The solve has warned of what is in the problem.
        with warnings.catch_warnings(action="ignore", category=BsdeWarning):
            return equation_for(self.spec, Origin("the run's problem"), self._callables)

    @cached_property
    def parts(self) -> dict[int, xr.Dataset]:
        """The unknowns that the Dataset holds, by their places, each in a scalar run's shapes."""
        if not self.spec.system:
            return {0: self.run}
        places = {name: k for k, name in enumerate(self.spec.system)}
        held = np.atleast_1d(self.run["unknown"]).tolist() if "unknown" in self.run.coords else []
        if not held or len(places.keys() & held) < len(held):
            raise InputError(
                f"{self.title}: it does not say which unknowns it holds. Give the whole run, or pick from it "
                f"as in run.sel(unknown={next(iter(places))!r}), and keep the coordinate"
            )
        return {
            places[name]: self.run.isel(unknown=row, missing_dims="ignore") for row, name in enumerate(held)
        }

    @property
    def lacking_on_dates(self) -> list[str]:
        """Those of the functions not known that Y and Z just before a date are made from."""
        needed = {"events", "diffusion", *OBSTACLES}
        if self.spec.domain and any(event.x for own in self.spec.unknowns for event in own.events or ()):
            needed |= {"boundary", "solution"}
        return [path for path in self.functions if _key_in(path) in needed]

    def require_grid(self, purpose: str, or_regression: bool = False) -> None:
        is_regression = self.record.get("mesh", {}).get("method") == "regression"
        if "stored_basis" in self.record and not (is_regression and or_regression):
            what = "regression has evaluate and paths" if is_regression else "tensor trains have evaluate"
            raise InputError(f"{self.title}: {purpose} needs a run on a grid; {what} alone")

    def require_every_time(self, purpose: str) -> None:
        if not self.has_every_time:
            raise InputError(f"{self.title} holds the solution at t = 0 alone. For {purpose}, {KEEP_ALL}")
