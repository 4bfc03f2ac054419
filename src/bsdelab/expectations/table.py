"""The table of methods: which are tried, how each is built, and how its runs are read.

Only this and `refusals` decide which method takes an equation. The workflow asks here too, in every job, so a
method's modules are loaded only once it is used.
"""

import math
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from bsdelab import limits
from bsdelab.caching import cached_on_first_argument
from bsdelab.errors import InputError, excerpt
from bsdelab.expectations import refusals
from bsdelab.expectations.refusals import Demand
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.many.shapes import has_extreme

if TYPE_CHECKING:
    from bsdelab.expectations.method import Method
    from bsdelab.expectations.stored.solution import Reader
    from bsdelab.problems.equation import Equation

# Below this dimension a grid always fits in memory.
_MAY_BE_TOO_LARGE = 4
# From this dimension on, trains are the faster by far.
_MANY = 5


class Entry(NamedTuple):
    # As runs record it, and as the setting `expectations` asks for it.
    name: str
    expectations: str
    why_not: Callable[[Demand], KeyFault | None]
    build: Callable[["Equation"], "Method"]
    reader: Callable[[], "Reader"]
    # Whether its size follows from d. If not, a job may need all the memory that it is allowed.
    is_sized_by_dimension: bool = True
    # Whether its steps have the generator inside their equation.
    is_implicit: bool = False


def _regression(equation: "Equation") -> "Method":
    from bsdelab.expectations.regression.method import RegressionMethod

    return RegressionMethod(equation)


def _grid(equation: "Equation") -> "Method":
    if equation.steady_walk is not None and not equation.jumps_far:
        from bsdelab.expectations.walk import WalkMethod

        return WalkMethod(equation)
    # It needs scipy, which takes longer to import than a walk takes to solve.
    from bsdelab.expectations.diffusion.method import DiffusionMethod

    return DiffusionMethod(equation)


def _elements(equation: "Equation") -> "Method":
    from bsdelab.expectations.elements.method import ElementMethod

    return ElementMethod(equation)


def _differences(equation: "Equation") -> "Method":
    from bsdelab.expectations.differences.method import DifferenceMethod

    return DifferenceMethod(equation)


def _trains(equation: "Equation") -> "Method":
    from bsdelab.expectations.trains.method import TrainMethod
    from bsdelab.problems.forms.drift import drift_into_driver

    if equation.walk is None:
        raise InputError("drift: tensor trains need its path without noise to stay finite up to T")
    return TrainMethod(drift_into_driver(equation))


def _directions(equation: "Equation") -> "Method":
    from bsdelab.expectations.directions.method import along_directions

    restricted = along_directions(equation)
    assert restricted is not None
    method = _grid(restricted)
    return _differences(restricted) if restricted.d == 1 and method.is_ill_suited else method


def _reader_in(folder: str) -> Callable[[], "Reader"]:
    return lambda: import_module(f"bsdelab.expectations.{folder}.stored").read


GRID = Entry("grid", "grid", refusals.why_not_grid, _grid, _reader_in("grid"))
ELEMENTS = Entry("elements", "grid", refusals.why_not_elements, _elements, _reader_in("elements"))
TRAINS = Entry(
    "trains", "trains", refusals.why_not_trains, _trains, _reader_in("trains"), is_sized_by_dimension=False
)
DIRECTIONS = Entry("directions", "grid", refusals.why_not_directions, _directions, _reader_in("directions"))
DIFFERENCES = Entry(
    "differences",
    "differences",
    refusals.why_not_differences,
    _differences,
    _reader_in("differences"),
    is_implicit=True,
)
REGRESSION = Entry(
    "regression",
    "regression",
    refusals.why_not_regression,
    _regression,
    _reader_in("regression"),
    is_sized_by_dimension=False,
)
METHODS = [GRID, ELEMENTS, DIFFERENCES, TRAINS, DIRECTIONS, REGRESSION]


def candidates(demand: Demand) -> list[Entry]:
    """Those that take the equation and are worth a try, the likeliest first.

    A named scheme takes the first that fits in memory. A solve to a tolerance turns to the next where one
    does not settle soon.
    """
    spec, found = demand.spec, list[Entry]()
    for entry in METHODS:
        # In few dimensions, what the other methods refuse is no case for sampling.
        is_default = entry is not REGRESSION or spec.d >= refusals.DEAR or refusals.jumps_need_paths(demand)
        is_asked = demand.expectations == entry.expectations or (demand.expectations is None and is_default)
        if is_asked and (not found or _is_second_choice(entry, demand)) and not entry.why_not(demand):
            found.append(entry)
    # A maximum over many coordinates has no low rank, unless the solution never reaches its kinks.
    if (
        REGRESSION in found
        and demand.is_to_tolerance
        and spec.d > limits.GRID_DIMENSION
        and has_extreme(spec)
    ):
        return _led_by(REGRESSION, found)
    # An equation that lists its coordinates keeps the grid while one fits, and so keeps its numbers.
    if spec.d >= _MANY and spec.is_for_any_d and TRAINS in found:
        others = [entry for entry in found if entry is not GRID]
        return [*others, GRID] if GRID in found and not demand.is_steady_walk else others
    if DIRECTIONS in found and spec.d < _MAY_BE_TOO_LARGE:
        return _led_by(DIRECTIONS, found)
    return found


def _led_by(first: Entry, entries: list[Entry]) -> list[Entry]:
    return [first, *(entry for entry in entries if entry is not first)]


def reordered(entries: list[Entry], first: "Method", fits_in_memory: bool) -> list[Entry]:
    """Several candidates, once the first has looked at the equation."""
    is_ill_suited = DIFFERENCES in entries and first.is_ill_suited
    if fits_in_memory and not is_ill_suited:
        return entries
    # With an obstacle, a method that is ill suited may be wrong. Otherwise it is only slow.
    if is_ill_suited and first.equation.conditions.obstacles:
        return entries[1:]
    return [*entries[1:], entries[0]]


def _is_second_choice(entry: Entry, demand: Demand) -> bool:
    """Whether it is worth a try beside another."""
    if demand.sets_grid and demand.spec.d <= limits.GRID_DIMENSION:
        return False
    if entry is REGRESSION:
        return demand.is_to_tolerance
    if demand.spec.d >= _MAY_BE_TOO_LARGE:
        return True
    if entry is DIFFERENCES and demand.is_to_tolerance and demand.equation is not None:
        # On smooth data a second order never catches up.
        return demand.equation().may_be_rough
    # Only the whole grid gives `paths` and `plot` all that they need.
    if not demand.is_to_tolerance or demand.keeps_all or demand.equation is None:
        return False
    if entry is not TRAINS:
        return True
    equation = demand.equation()
    # A control problem's solution is often close to a polynomial, and grows too fast for a grid's edges.
    is_control = not demand.spec.coupled_by and equation.is_curved_in_z
    has_kink = any(own.terminal.switches for own in equation.distinct)
    return (is_control or equation.d >= refusals.DEAR) and not has_kink


def _needs_paths(demand: Demand) -> bool:
    """Whether it has jumps, conditions or a coupling that no nodes take in its dimension."""
    spec = demand.spec
    if refusals.jumps_need_paths(demand):
        return True
    if spec.coupled_by and spec.d > limits.GRID_DIMENSION:
        return True
    return spec.d > 2 and any(spec.has(key) for key in refusals.CONDITIONS)


def _meant_for(demand: Demand) -> Entry:
    """The method that is asked for, or else the one for its kind of equation. It may yet refuse."""
    spec = demand.spec
    for entry in (REGRESSION, TRAINS, DIFFERENCES):
        if demand.expectations == entry.expectations:
            return entry
    if not demand.expectations:
        if _needs_paths(demand):
            return REGRESSION
        if spec.d > limits.GRID_DIMENSION:
            return TRAINS
        if demand.is_to_tolerance and spec.d == 2 and (spec.domain or spec.has("events")):
            return DIFFERENCES
    return ELEMENTS if spec.domain else GRID


def refusal(demand: Demand) -> KeyFault:
    """Why there are no candidates, in the words of the method that the equation is meant for."""
    meant = _meant_for(demand)
    fault = (meant if meant in METHODS else METHODS[0]).why_not(demand)
    assert fault is not None
    return fault


def default_psi(demand: Demand, needed: int) -> float:
    """For a scheme whose order asks for the class `needed`.

    The weights do not hold for a process that stops, and are no default with jumps. Regression has none, nor
    have trains for coefficients that depend on t. Along the paths of cubature, each class costs an order.
    """
    spec = demand.spec
    if spec.domain or spec.jumps:
        return math.inf
    meant = _meant_for(demand)
    is_cubature = math.isfinite(demand.K) and (spec.coupled_by or not demand.is_steady_walk)
    lacks_weights = meant is REGRESSION or (meant is TRAINS and not demand.is_steady_walk)
    return math.inf if is_cubature or lacks_weights else needed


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
