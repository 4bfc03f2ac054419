"""From the equations of a system's unknowns to the system."""

import math
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bsdelab.arrays import Array, Points
from bsdelab.errors import BsdeWarning
from bsdelab.inputs.documents import Origin
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions.keys import SAME_DATE
from bsdelab.problems.equation import Callables, Equation, less_residual
from bsdelab.problems.fields import CallableField, Field
from bsdelab.problems.forward.process import Process
from bsdelab.problems.spec import ProblemSpec, UnknownSpec
from bsdelab.problems.systems.influence import typical_states
from bsdelab.problems.systems.keys import Unknown
from bsdelab.problems.systems.others import FunctionOfAll, PythonDriver
from bsdelab.problems.systems.system import Group, System, place_of

# The terminal conditions are compared with the tied obstacles up to so many standard deviations out.
_WIDEST = 6.0
# A terminal condition has passed a tied obstacle if it is beyond it by this share of the largest unknown.
_PASSING = 1e-9
# (an unknown's keys, where they came from, its Python functions, its driver if that is one) ↦ its equation
Compile = Callable[[ProblemSpec, Origin, Callables, Field | None], Equation]


class _OriginOfUnknown(Origin):
    """It names a key under the unknown, unless the one at the top serves."""

    spec: UnknownSpec

    def __init__(self, whole: Origin, spec: UnknownSpec) -> None:
        super().__init__(whole.name, whole.lines)
        object.__setattr__(self, "spec", spec)

    def error(self, path: KeyPath, cause: str) -> Any:
        return super().error(self.spec.whole_path(path), cause)


def functions_of(spec: ProblemSpec, name: str, callables: Callables) -> dict[str, Any]:
    """Those of one unknown, under the keys of a scalar problem."""
    assert spec.system is not None
    own, prefix = spec.system[name], f"system.{name}."
    served = {key for key in Unknown.model_fields if getattr(own, key) is None}
    found = {key: each for key, each in callables.items() if key.partition(".")[0] in served}
    return found | {
        key.removeprefix(prefix): each for key, each in callables.items() if key.startswith(prefix)
    }


@np.errstate(all="ignore")
def system_for(spec: ProblemSpec, origin: Origin, callables: Callables, compile_one: Compile) -> System:
    names, alike = list(spec.system or ()), dict[Hashable, list[tuple[int, list[int]]]]()
    equations, processes = dict[Hashable, Equation](), dict[Hashable, Process]()
    for k, own in enumerate(spec.unknowns):
        assert isinstance(own, UnknownSpec)
        functions, own_origin = functions_of(spec, own.own, callables), _OriginOfUnknown(origin, own)
        driver = None
        if spec.manufactured and functions:
            raise origin.error(("manufactured",), "needs formulas; a Python function has no exact derivative")
        if "driver" in functions:
            own = own.model_copy(update={"others": (*names[:k], *names[k + 1 :])})
            driver = _python_driver(own, own_origin, functions["driver"], k)
        coefficients, formulas = own.coefficient_trees(), list(own.formulas())
        paths = tuple(path for path, _ in formulas)
        rest = tuple(own.tree(*entry) for entry in formulas[len(coefficients) :])
        # A manufactured source has the solutions of the others in it.
        key = k if functions or spec.manufactured else (paths, coefficients, rest, *own.dates)
        if key not in equations:
            equation = compile_one(
                own.model_copy(update={"manufactured": False}), own_origin, functions, driver
            )
            of_functions = (_as_key(functions.get(name)) for name in ("drift", "diffusion"))
            same_process = (paths[: len(coefficients)], coefficients, *of_functions)
            process = processes.setdefault(same_process, equation.process)
            equations[key] = replace(equation, spec=own, process=process)
        alike.setdefault(key, []).append((k, [names.index(name) for name in own.slots]))
    groups = [
        Group(
            equations[key],
            np.array([k for k, _ in each]),
            np.array([slots for _, slots in each], dtype=int).T,
        )
        for key, each in alike.items()
    ]
    _share_dates(list(equations.values()))
    parts = {"spec": spec, "origin": origin, "callables": callables, "T": spec.T}
    system = System.of(groups, _sizes(groups, len(names)), **parts)
    if spec.manufactured:
        groups = [group._replace(equation=_with_source_term(system, group)) for group in groups]
        system = System.of(groups, system.sizes, **parts)
    if held := _held_at_T(system):
        system = System.of(held, system.sizes, **parts)
    return system


def _as_key(function: object) -> Hashable:
    """A callable need not have a hash. An instance of a dataclass has none."""
    try:
        hash(function)
    except TypeError:
        return id(function)
    return function


def _python_driver(spec: UnknownSpec, origin: Origin, function: Callable[..., Any], k: int) -> Field:
    path = spec.whole_path(("driver",))
    called = FunctionOfAll(".".join(map(str, path)), function, spec.d, None if path[1:] else k)
    return PythonDriver(
        called, k, len(spec.names), lambda cause: origin.error(("driver",), f"the function {cause}")
    )


def _share_dates(equations: Sequence[Equation]) -> None:
    """Dates of two unknowns that differ by round-off become one."""
    shared, last = dict[float, float](), -math.inf
    for date in sorted({date for equation in equations for date in equation.conditions.dates}):
        shared[date] = last = last if date - last <= SAME_DATE * equations[0].T else date
    for conditions in (equation.conditions for equation in equations):
        conditions.events = {shared[date]: events for date, events in conditions.events.items()}
        conditions.dates = list(conditions.events)


def _sizes(groups: Sequence[Group], count: int) -> Array:
    """From g. An unknown that ends at 0 is taken to be as large as the largest."""
    sizes = np.zeros(count)
    for equation, own, _ in groups:
        g = equation.terminal(equation.T, typical_states(equation))
        sizes[own] = np.nan_to_num(np.abs(g), posinf=0).mean()
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _with_source_term(system: System, group: Group) -> Equation:
    driver = less_residual(group.equation.driver, system.beside_solutions(int(group.own[0])))
    return replace(group.equation, driver=driver)


def _held_at_T(system: System) -> list[Group] | None:
    """With the terminal conditions moved between the tied obstacles; None if they are between them."""
    conditions, T = system.conditions, system.T
    if not conditions.tied:
        return None

    def held(x: Points) -> tuple[Array, Array]:
        flat = np.reshape(x, (len(x), -1))
        g = np.array([each.terminal(T, flat) for each in system.unknowns])
        needed = np.ones(flat.shape[1], dtype=bool)
        return g, g.clip(*conditions.bounds_on(T, flat, needed, g, conditions.bounds(T, flat, ~needed)))

    g, y = held(typical_states(system, _WIDEST))
    change = np.nan_to_num(np.abs(y - g)).max(axis=1)
    if not (change > _PASSING * system.sizes.max()).any():
        return None
    field, _ = system.unknowns[int(change.argmax())].conditions.tied[0]
    cause = f"passes the terminal condition at T, by {change.max():.3g}; Y ends on the obstacle there"
    warnings.warn(str(field.blame(cause)), BsdeWarning, stacklevel=2)

    def terminal(k: int) -> Field:
        blame = system.unknowns[k].terminal.blame
        return CallableField(lambda t, x, y, z: held(x)[1][k].reshape(np.shape(x[0])), blame)

    groups = []
    for k in range(len(g)):
        group, others = place_of(system, k)
        groups.append(Group(replace(group.equation, terminal=terminal(k)), np.array([k]), others[:, None]))
    return groups
