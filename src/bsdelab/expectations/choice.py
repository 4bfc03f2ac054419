"""The one place that picks a method of expectations."""

from functools import lru_cache

from bsdelab import limits
from bsdelab.expectations.method import Method
from bsdelab.expectations.walk import WalkMethod
from bsdelab.problems.equation import Equation


@lru_cache(maxsize=32)
def method_for(equation: Equation) -> Method:
    if equation.d > limits.GRID_DIMENSION:
        raise equation.origin.error(("x0",), f"d = {equation.d} cannot be solved yet")
    if equation.walk is not None:
        return WalkMethod(equation)
    # It needs scipy, which takes longer to import than a walk takes to solve.
    from bsdelab.expectations.diffusion.method import DiffusionMethod

    return DiffusionMethod(equation)
