"""The table of methods: what each takes, how it is built, and how its runs are read.

Nothing else decides which method takes an equation. The workflow asks here too, in every job, so a method's
modules are loaded only once it is used.
"""

import math
from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from bsdelab import limits
from bsdelab.caching import cached_on_first_argument
from bsdelab.errors import InputError, excerpt
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.spec import ProblemSpec

if TYPE_CHECKING:
    from bsdelab.expectations.method import Method
    from bsdelab.expectations.stored.solution import Reader
    from bsdelab.problems.equation import Equation

# Below this dimension a grid always fits in memory.
_MAY_BE_TOO_LARGE = 4
# From this dimension on, trains are the faster by far.
_MANY = 5
# The conditions, each with the greatest dimension in which any method takes it.
_CONDITIONS = {"domain": 1, "events": 1, "obstacle": 2, "upper_obstacle": 2}
_USE_EXACT = "Use K = inf, for exact expectations"


class Demand(NamedTuple):
    """An equation and the settings that bear on the choice.

    What is dear to find out is asked only if needed.
    """

    spec: ProblemSpec
    # The keys that are Python functions.
    functions: Collection[str]
    # Whether X is a function of t and W.
    is_walk: Callable[[], bool]
    expectations: str | None = None
    K: float = math.inf
    psi: float | None = None
    experiment: str = "convergence"
    # Whether the user has set the grid's points or radius.
    sets_grid: bool = False


class Entry(NamedTuple):
    # As runs record it, and as the setting `expectations` asks for it.
    name: str
    expectations: str
    why_not: Callable[[Demand], KeyFault | None]
    build: Callable[["Equation"], "Method"]
    reader: Callable[[], "Reader"]
    # Whether its size follows from d. If not, a job may need all the memory that it is allowed.
    is_sized_by_dimension: bool = True


def _why_not_conditions(demand: Demand) -> KeyFault | None:
    """What the grid and the elements both refuse."""
    spec, coupled = demand.spec, demand.spec.coupled_by
    for key in (key for key in _CONDITIONS if getattr(spec, key)):
        if spec.d > _CONDITIONS[key]:
            dimensions = " and ".join(f"d = {d + 1}" for d in range(_CONDITIONS[key]))
            return KeyFault(key, f"is supported in {dimensions} only, and d is {spec.d}")
        if coupled:
            what = "derivatives of u" if coupled[0] == "driver" else "y or z"
            return KeyFault(key, f"cannot be combined with {what} in the {coupled[0]}")
        if key == "domain":
            continue
        if key != "events" and spec.domain:
            return KeyFault(key, "cannot be combined with domain")
        what = "events" if key == "events" else "an obstacle"
        if math.isfinite(demand.K):
            cause = f"a finite K cannot be combined with {what}, whose kinks it would never smooth"
            return KeyFault("K", f"{cause}. {_USE_EXACT}")
        if demand.experiment != "convergence":
            return KeyFault(
                "experiment", f"the {demand.experiment} experiment cannot be combined with {what}"
            )
    return None


def _why_not_grid(demand: Demand) -> KeyFault | None:
    spec = demand.spec
    if fault := _why_not_conditions(demand):
        return fault
    if spec.domain:
        return KeyFault("domain", "needs the spectral elements")
    if spec.d > limits.GRID_DIMENSION and spec.coupled_by:
        return KeyFault(spec.coupled_by, f"a coupled equation needs a grid, which d = {spec.d} rules out")
    if spec.d > limits.GRID_DIMENSION:
        return KeyFault("expectations", f"a grid holds up to d = {limits.GRID_DIMENSION}, and d is {spec.d}")
    if math.isfinite(demand.K) and spec.is_second_order:
        return KeyFault(
            "K",
            "a finite K cannot be combined with u_xx in the driver, or with y or z in the diffusion: a few "
            f"paths do not damp the short waves that u_xx amplifies. {_USE_EXACT}",
        )
    return None


def _why_not_elements(demand: Demand) -> KeyFault | None:
    if not demand.spec.domain:
        return KeyFault("domain", "is needed for the spectral elements")
    if fault := _why_not_conditions(demand):
        return fault
    if math.isfinite(demand.K):
        cause = "a finite K cannot be combined with a domain, since a few paths cannot tell when X leaves it"
        return KeyFault("K", f"{cause}. {_USE_EXACT}")
    if demand.psi is not None and math.isfinite(demand.psi):
        cause = "the weights H^ψ do not give Z for a process that stops at a boundary"
        return KeyFault("psi", f"{cause}. Leave psi and phi out, or make them inf")
    return None


def _why_not_trains(demand: Demand) -> KeyFault | None:
    spec = demand.spec
    if key := next((key for key in _CONDITIONS if getattr(spec, key)), None):
        return KeyFault(key, "is not supported by tensor trains")
    if spec.coupled_by:
        return KeyFault(spec.coupled_by, "makes the equation coupled, which tensor trains do not support")
    if key := next((key for key in ("drift", "diffusion") if key in demand.functions), None):
        return KeyFault(key, "must be a formula for tensor trains, and not a Python function")
    if not demand.is_walk():
        beyond = f". A grid would take it up to d = {limits.GRID_DIMENSION}"
        return KeyFault(
            "drift" if spec.diffusion in ("1", "1.0") else "diffusion",
            "tensor trains need X to be a function of t and W: for each coordinate, drift and diffusion are "
            f"both constant, or both a constant times that coordinate{'' if demand.expectations else beyond}",
        )
    if math.isfinite(demand.K):
        return KeyFault("K", "tensor trains take exact expectations, and no walk; use K = inf")
    return None


def _grid(equation: "Equation") -> "Method":
    if equation.process.walk is not None:
        from bsdelab.expectations.walk import WalkMethod

        return WalkMethod(equation)
    # It needs scipy, which takes longer to import than a walk takes to solve.
    from bsdelab.expectations.diffusion.method import DiffusionMethod

    return DiffusionMethod(equation)


def _elements(equation: "Equation") -> "Method":
    from bsdelab.expectations.elements.method import ElementMethod

    return ElementMethod(equation)


def _trains(equation: "Equation") -> "Method":
    from bsdelab.expectations.trains.method import TrainMethod

    return TrainMethod(equation)


def _reader_in(folder: str) -> Callable[[], "Reader"]:
    return lambda: import_module(f"bsdelab.expectations.{folder}.stored").read


GRID = Entry("grid", "grid", _why_not_grid, _grid, _reader_in("grid"))
ELEMENTS = Entry("elements", "grid", _why_not_elements, _elements, _reader_in("elements"))
TRAINS = Entry(
    "trains", "trains", _why_not_trains, _trains, _reader_in("trains"), is_sized_by_dimension=False
)
# In the order of preference.
METHODS = [GRID, ELEMENTS, TRAINS]


def candidates(demand: Demand) -> list[Entry]:
    """Those that take the equation. Each but the last gives way to the next if it does not fit in memory."""
    spec, found = demand.spec, []
    for entry in METHODS:
        if demand.expectations in (None, entry.expectations) and not entry.why_not(demand):
            found.append(entry)
            if spec.d < _MAY_BE_TOO_LARGE or demand.sets_grid:
                break
    # An equation that lists its coordinates keeps the grid while one fits, and so keeps its numbers.
    return found[-1:] if spec.d >= _MANY and spec.is_for_any_d else found


def refusal(demand: Demand) -> KeyFault:
    """Why there are no candidates, in the words of the method that the equation is meant for."""
    spec = demand.spec
    is_plain = not (spec.coupled_by or any(getattr(spec, key) for key in _CONDITIONS))
    is_beyond_grids = not demand.expectations and is_plain and spec.d > limits.GRID_DIMENSION
    meant = (
        TRAINS if demand.expectations == "trains" or is_beyond_grids else ELEMENTS if spec.domain else GRID
    )
    fault = (meant if meant in METHODS else METHODS[0]).why_not(demand)
    assert fault is not None
    return fault


def default_psi(demand: Demand, needed: int) -> float:
    """For a scheme whose order asks for the class `needed`.

    The weights do not hold for a process that stops. Along the paths of cubature, each class costs an order.
    """
    is_cubature = math.isfinite(demand.K) and (demand.spec.coupled_by or not demand.is_walk())
    return math.inf if is_cubature or demand.spec.domain else needed


@cached_on_first_argument
def method_for(equation: "Equation", entry: Entry) -> "Method":
    """The runs of an equation share it."""
    return entry.build(equation)


def stored_reader(record: Mapping[str, Any]) -> "Reader":
    """That of the method which made a run."""
    mesh = record.get("mesh", {})
    # Releases 0.1.0 and 0.2.0 name no method, and the other keys tell.
    name = mesh.get(
        "method", "trains" if "stored_basis" in record else "elements" if "degree" in mesh else "grid"
    )
    for entry in METHODS:
        if entry.name == name:
            return entry.reader()
    raise InputError(f"the run's settings: mesh.method: {excerpt(name)} is unknown; upgrade bsdelab")
