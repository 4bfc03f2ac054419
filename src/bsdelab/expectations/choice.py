"""The one place that picks a method of expectations."""

import math
from collections.abc import Callable
from functools import lru_cache

from bsdelab import limits
from bsdelab.errors import InputError, excerpt
from bsdelab.expectations.elements import stored as stored_elements
from bsdelab.expectations.grid import stored as stored_grid
from bsdelab.expectations.method import Method
from bsdelab.expectations.stored.solution import Reader, Record
from bsdelab.expectations.trains import stored as stored_trains
from bsdelab.expectations.trains.method import TrainMethod, why_not
from bsdelab.expectations.walk import WalkMethod
from bsdelab.inputs.documents import KeyFault
from bsdelab.problems.equation import Equation

# Below the first dimension a grid always serves. From the second on, trains are the faster by far.
_MAY_BE_TOO_LARGE, _MANY = 4, 5
# The coarsest grid that a solve to a tolerance can refine from has so many points an axis and bytes a point.
_COARSEST_POINTS, _BYTES = 14, 340
# Such a solve aims lower while its first grid needs up to this many times the memory.
_EXCESS = 4.0


def chosen_method(
    equation: Equation,
    asked: str | None,
    needs_grid: bool,
    excess: Callable[[Method], float],
    memory_to_refine: int | None,
) -> Method:
    """`excess` gives a method's memory over the limit, which a solve to a tolerance has `to_refine` in."""
    d = equation.d
    if asked == "trains" or d > limits.GRID_DIMENSION:
        if asked == "grid":
            raise KeyFault("expectations", f"a grid holds up to d = {limits.GRID_DIMENSION}, and d is {d}")
        if fault := why_not(equation):
            beyond = f". A grid would take it up to d = {limits.GRID_DIMENSION}" * (asked is None)
            raise equation.origin.error(fault.path, fault.cause + beyond)
        return _trains_for(equation)
    if asked == "grid" or needs_grid or d < _MAY_BE_TOO_LARGE or why_not(equation):
        return method_for(equation)
    # An equation that lists its coordinates keeps the grid while one fits, and so keeps its numbers.
    if d >= _MANY and equation.spec.is_for_any_d:
        return _trains_for(equation)
    if memory_to_refine is None:
        fits = excess(method_for(equation)) <= 1
    else:
        fits = _BYTES * _COARSEST_POINTS**d <= memory_to_refine and excess(method_for(equation)) <= _EXCESS
    return method_for(equation) if fits else _trains_for(equation)


def default_psi(equation: Equation, K: float, needed: int) -> float:
    """For a scheme whose order asks for the class `needed`.

    The weights do not hold for a process that stops. Along the paths of cubature, each class costs an order.
    """
    is_cubature = math.isfinite(K) and (equation.coupling is not None or equation.walk is None)
    return math.inf if is_cubature or equation.spec.domain else needed


def stored_reader(record: Record) -> Reader:
    """That of the method which made a run."""
    readers: dict[str, Reader] = {
        "grid": stored_grid.read,
        "elements": stored_elements.read,
        "trains": stored_trains.read,
    }
    mesh = record.get("mesh", {})
    # Releases 0.1.0 and 0.2.0 name no method, and the other keys tell.
    name = mesh.get(
        "method", "trains" if "stored_basis" in record else "elements" if "degree" in mesh else "grid"
    )
    if name not in readers:
        raise InputError(f"the run's settings: mesh.method: {excerpt(name)} is unknown; upgrade bsdelab")
    return readers[name]


def restarted(method: Method, equation: Equation) -> Method:
    """The same kind of method, for the equation from another x0."""
    return _trains_for(equation) if isinstance(method, TrainMethod) else method_for(equation)


@lru_cache(maxsize=8)
def _trains_for(equation: Equation) -> Method:
    return TrainMethod(equation)


@lru_cache(maxsize=32)
def method_for(equation: Equation) -> Method:
    """On a grid, or on spectral elements."""
    if equation.conditions.ends is not None:
        from bsdelab.expectations.elements.method import ElementMethod

        return ElementMethod(equation)
    if equation.walk is not None:
        return WalkMethod(equation)
    # It needs scipy, which takes longer to import than a walk takes to solve.
    from bsdelab.expectations.diffusion.method import DiffusionMethod

    return DiffusionMethod(equation)
