"""What a user asks of a solve, checked, and turned into what the solver works on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

from bsdelab.accuracy.decoupling import decoupled
from bsdelab.accuracy.search import first_resolution
from bsdelab.arrays import Array
from bsdelab.errors import unknown
from bsdelab.expectations import table
from bsdelab.expectations.interface import EXACT, Law
from bsdelab.expectations.method import Goal, Load, Method, Resolution, by_dimension
from bsdelab.expectations.refusals import Demand
from bsdelab.expectations.sampling import SamplingMethod
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import Equation
from bsdelab.problems.forms.aligned import along_kinks
from bsdelab.problems.forms.drift import drift_out_of_driver
from bsdelab.problems.forms.moving_wall import with_kinks_at_rest, with_walls_at_rest
from bsdelab.problems.jumps.lattice import check_resting_places
from bsdelab.problems.problem import Problem, equation_of
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.known import check_stated_obstacles, check_stated_solution
from bsdelab.runs.sensitivities.variations import variations_of
from bsdelab.runs.settings import EXPERIMENTS, GridSettings, Settings, resolved
from bsdelab.schemes.lookup import find_scheme
from bsdelab.schemes.scheme import Scheme
from bsdelab.stepping.multistep.time_grids import TimeGrid, time_grids

_CHOSEN_BY_TOL = ("r", "n", "K", "grading", "times", "start", "psi", "phi", "forward", "samples", "grid")
# With keep: all, so many standard deviations are stored: in d = 1 one path in 70,000 goes further.
_COVER = (4.5, 4.0, 3.0)
# The coarsest grid that a solve to a tolerance can refine from has so many points an axis.
_COARSEST_POINTS = 14
# It holds about so many bytes for each.
_BYTES_A_POINT = 340
# A grid stays the first choice for such a solve, which then aims lower, if it needs up to so many times the
# memory.
_MOST_EXCESS = 4.0


@dataclass(frozen=True)
class Request:
    """As the user gave it."""

    problem: str | Path | Problem | ProblemSpec
    settings: Settings
    scheme: str | Path | Scheme | None = None
    scheme_parameters: Mapping[str, float | str] | None = None
    T: float | None = None
    x0: float | Sequence[float] | None = None
    parameters: Mapping[str, float | Sequence[float]] | None = None
    experiment: str = "convergence"
    seed: int = 0
    dimension: int | None = None


class Attempt(NamedTuple):
    """One form of the equation, and a method that takes it."""

    form: Equation
    entry: table.Entry

    def method(self) -> Method:
        form = with_kinks_at_rest(along_kinks(self.form)) if self.entry.is_implicit else self.form
        return table.method_for(decoupled(form, self.entry.is_implicit), self.entry)


@dataclass(frozen=True)
class Case:
    """A request that has been found sound. Without a scheme, it is solved to a tolerance."""

    demand: Demand
    # The likeliest first. A named scheme has one.
    attempts: Sequence[Attempt]
    scheme: Scheme | None
    settings: Settings
    experiment: str
    seed: int

    @property
    def method(self) -> Method:
        return self.attempts[0].method()

    def on(self, equation: Equation) -> Self:
        """With the attempts that suit this equation. There are none if no method takes it."""

        def attempts_on(form: Equation) -> list[Attempt]:
            entries = table.candidates(self.demand._replace(equation=lambda: form))
            if entries[1:]:
                first = replace(self, attempts=[Attempt(form, entries[0])])
                entries = table.reordered(entries, first.method, first.fits_in_memory)
            # A Newton step moves the driver's drift into X by itself.
            return [Attempt(equation if entry is table.REGRESSION else form, entry) for entry in entries]

        # A stored solution must cover where the stated process goes.
        may_rewrite = self.demand.is_to_tolerance and not self.demand.keeps_all
        easiest = easiest_form(equation) if may_rewrite else equation
        attempts = attempts_on(easiest)
        # The stated form comes last, in case its drift was the better. Not with an obstacle, whose layer a
        # drift in the driver would hide from the steps.
        if easiest is not equation and not equation.conditions.obstacles:
            stated = table.candidates(self.demand._replace(equation=lambda: equation))
            attempts += [Attempt(equation, entry) for entry in stated[:1] if entry is not table.REGRESSION]
        return replace(self, attempts=attempts if self.demand.is_to_tolerance else attempts[:1])

    @property
    def law(self) -> Law:
        psi, phi = self.settings.psi, self.settings.phi
        is_euler = self.settings.forward == "euler"
        return EXACT if psi is None or phi is None else Law(self.settings.K, psi, phi, is_euler)

    @property
    def goal(self) -> Goal:
        grid = self.settings.grid or GridSettings()
        cover = by_dimension(_COVER, self.demand.spec.d) if self.settings.keep == "all" else 0.0
        at = self.settings.at or ()
        goal = Goal(grid.accuracy, self.scheme is not None, self.law, at, cover, grid.points, grid.radius)
        # Other methods share what they have settled for a goal among all n, and all seeds.
        if all(attempt.entry is not table.REGRESSION for attempt in self.attempts):
            return goal
        times = tuple(self.time_grids()[0].tolist()) if self.scheme else ()
        return goal._replace(seed=self.seed, samples=self.settings.samples, times=times)

    @property
    def load(self) -> Load:
        settings, levels = self.settings, (self.settings.n or 0) + 1
        has_laws = settings.diagnostics and self.method.equation.solution is not None
        return Load(
            # A stage takes about the memory of a lag.
            len(self.scheme.a) if self.scheme else 1,
            self.law,
            settings.is_uniform,
            levels * (settings.keep == "all"),
            levels * has_laws,
        )

    def having(self, **changes: object) -> Self:
        return replace(self, settings=self.settings.model_copy(update=changes))

    def time_grids(self) -> tuple[Array, list[TimeGrid]]:
        settings, equation = self.settings, self.method.equation
        assert self.scheme is not None and settings.n is not None
        return time_grids(
            self.scheme, equation.dates, equation.T, settings.n, settings.grading, settings.times
        )

    @property
    def fits_in_memory(self) -> bool:
        goal, memory = self.goal._replace(at=()), self.settings.max_memory
        if not self.attempts[0].entry.is_sized_by_dimension or self.method.equation.d == 1:
            return True
        if self.scheme is not None:
            first = self.method.first(goal)
            return (first.for_check() if self.settings.diagnostics else first).memory(self.load) <= memory
        first, load = first_resolution(self.method, goal, self.settings.tol)
        coarsest = max(
            _BYTES_A_POINT * _COARSEST_POINTS**self.method.equation.d,
            first_resolution(self.method, goal, math.inf)[0].memory(load),
        )
        return bool(coarsest <= memory and first.memory(load) <= _MOST_EXCESS * memory)

    def require_memory(self, resolution: Resolution, load: Load) -> None:
        settings = self.settings
        is_checked = self.scheme is not None and settings.diagnostics
        needed = (resolution.for_check() if is_checked else resolution).memory(load)
        if needed <= settings.max_memory:
            return
        savings = ["keep: initial"] if settings.keep == "all" else []
        if is_checked:
            savings += ["diagnostics off"]
        if isinstance(self.method, SamplingMethod):
            savings += ["fewer samples", "fewer steps"]
        elif self.scheme is None:
            savings += ["a larger tol"]
        else:
            savings += [
                f"a coarser grid (grid accuracy above {resolution.accuracy:g}, or fewer grid points)",
                "a smaller r",
            ]
        raise KeyFault(
            "max_memory",
            f"{self.method.equation.spec.name} on {resolution} needs about {_shown(needed)}, above the "
            f"limit of {_shown(settings.max_memory)}. Raise max_memory, or use {' or '.join(savings)}",
        )


def easiest_form(equation: Equation) -> Equation:
    return with_walls_at_rest(drift_out_of_driver(equation))


def case_of(request: Request) -> Case:
    settings, experiment = request.settings, request.experiment
    if experiment not in EXPERIMENTS:
        raise KeyFault("experiment", unknown("experiment", experiment, EXPERIMENTS))
    scheme = _scheme_of(request)
    equation = equation_of(request.problem, request.T, request.x0, request.parameters, request.dimension)
    demand = Demand(
        equation.spec,
        equation.callables,
        lambda: equation,
        experiment=experiment,
        is_to_tolerance=scheme is None,
        scheme=scheme,
    )
    if scheme is not None:
        settings = resolved(settings, scheme, demand)
    if settings.times is not None and not math.isclose(settings.times[-1], equation.T, rel_tol=1e-13):
        raise KeyFault("times", f"must end at T = {equation.T:.15g}, not at {settings.times[-1]:.15g}")
    if experiment != "convergence" and (scheme is None or settings.at):
        key, cause = ("at", "gives no values") if scheme else ("scheme", "needs a scheme")
        raise KeyFault(key, f"the {experiment} experiment {cause}")
    if settings.sensitivities and experiment != "convergence":
        raise KeyFault("sensitivities", f"the {experiment} experiment gives no values")
    # It raises on a fault.
    variations_of(equation.spec, settings.sensitivities or (), equation.callables)
    if "T" in (settings.sensitivities or ()) and settings.times is not None:
        raise KeyFault("sensitivities", "T cannot be moved where times gives the whole grid; give n")
    if experiment == "truncation" and settings.start != "exact":
        raise KeyFault("start", "truncation errors need the problem's solution, and the exact start")
    case = Case(settings.added_to(demand), (), scheme, settings, experiment, request.seed).on(equation)
    if not case.attempts:
        fault = table.refusal(case.demand)
        is_of_problem = fault.path[0] in ProblemSpec.model_fields
        raise equation.origin.error(fault.path, fault.cause) if is_of_problem else fault
    if scheme is not None and equation.dates:
        # It raises if the steps do not suit the dates.
        case.time_grids()
    for own in equation.distinct if equation.spec.jumps and equation.d <= 2 else ():
        check_resting_places(own)
    check_stated_obstacles(case.method)
    check_stated_solution(case.method)
    case.method.require(case.law)
    return case.having(at=_points(settings.at, equation.d)) if settings.at else case


def _scheme_of(request: Request) -> Scheme | None:
    settings, defaults = request.settings, Settings()
    chosen = [key for key in _CHOSEN_BY_TOL if getattr(settings, key) != getattr(defaults, key)]
    if settings.tol is not None and (request.scheme is not None or chosen):
        raise KeyFault(
            "tol", f"chooses {'the scheme' if request.scheme else chosen[0]} itself; give one or the other"
        )
    if settings.z_tol is not None and request.scheme is not None:
        raise KeyFault("z_tol", "is for a solve to a tolerance; leave the scheme out")
    if request.scheme is not None:
        return find_scheme(request.scheme, settings.r, request.scheme_parameters)
    if request.scheme_parameters:
        raise KeyFault("scheme", "is needed with scheme_parameters")
    if chosen:
        raise KeyFault("scheme", f"is needed with {chosen[0]}; or leave both out, to solve to a tolerance")
    return None


def _points(at: tuple[tuple[float, ...], ...], d: int) -> tuple[tuple[float, ...], ...]:
    """In d > 1, d bare numbers are one point."""
    if len(at) == d and all(len(point) == 1 for point in at):
        return (tuple(point[0] for point in at),)
    for index, point in enumerate(at):
        if len(point) != d:
            raise KeyFault(("at", index), f"a point needs d = {d} numbers, as x0 has; this has {len(point)}")
    return at


def _shown(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
