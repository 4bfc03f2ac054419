"""The public Problem."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from bsdelab.errors import BsdeWarning, excerpt
from bsdelab.inputs.documents import KeyFault, Origin, keywords_of
from bsdelab.inputs.tables.files import beside, with_files_read
from bsdelab.inputs.tables.misuse import is_turned
from bsdelab.problems.compiling import equation_for
from bsdelab.problems.equation import Callables, Equation
from bsdelab.problems.functions import without_functions
from bsdelab.problems.lookup import find_spec
from bsdelab.problems.spec import ProblemSpec

_Function = str | float | Callable[..., Any]


class Problem:
    """A forward process and a backward equation,

        dX = drift dt + diffusion dW,    Y_t = terminal(X_T) + ∫_t^T driver ds - ∫_t^T Z dW.

    With Y = u(t, X), Z = ∇u·diffusion: it includes the diffusion. The arguments are the keys of a
    problem file. In place of a formula, each function may be a numpy callable: `driver(t, x, y, z)`,
    `terminal(x)`, `solution(t, x)`, `drift(t, x)`, `diffusion(t, x)`, and the obstacles and `boundary`
    of (t, x) too. An event's `x` is one of (t, x), and its `y` of (t, x, y). There t is a float, y has shape
    (N,), and x and z have shape (N,) in one dimension and (d, N) otherwise. In a `system`, a driver gets y
    and z with the unknowns along a first axis; at the top it returns a row for each.
    """

    _equation: Equation

    @keywords_of(ProblemSpec)
    def __init__(
        self,
        *,
        T: float,
        x0: float | Sequence[float],
        driver: _Function | None = None,
        terminal: _Function | None = None,
        solution: _Function | None = None,
        drift: _Function | Sequence[str | float] = 0,
        diffusion: _Function | Sequence[str | float] | Sequence[Sequence[str | float]] = 1,
        dimension: int | None = None,
        correlation: str | float | Sequence[Sequence[str | float]] | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        tables: Mapping[str, Any] | None = None,
        jumps: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        obstacle: _Function | None = None,
        upper_obstacle: _Function | None = None,
        domain: Sequence[str | float] | None = None,
        boundary: _Function | Sequence[str | float | Mapping[str, Any]] | None = None,
        events: Sequence[Mapping[str, Any]] | None = None,
        system: Mapping[str, Mapping[str, Any]] | None = None,
        manufactured: bool = False,
        reference: Mapping[str, Any] | None = None,
        name: str = "custom",
        description: str = "",
    ) -> None:
        given = {key: value for key, value in locals().items() if key != "self"}
        data, callables = without_functions(given, callable)
        data = with_files_read(data, Origin(), beside(Path()))
        self._equation = equation_for(Origin().validate(ProblemSpec, data), Origin(), callables)

    @classmethod
    def load(cls, source: str | Path) -> "Problem":
        """Read a catalogue entry or a problem file, to solve it many times."""
        problem = cls.__new__(cls)
        problem._equation = _equation_of(source, None, None, None)
        return problem

    def __repr__(self) -> str:
        spec = self._equation.spec
        return f"<Problem {spec.name!r}: d = {spec.d}, T = {spec.T:g}>"


def parts_of(problem: Problem) -> tuple[ProblemSpec, Callables]:
    return problem._equation.spec, problem._equation.callables


def from_parts(spec: ProblemSpec, callables: Callables, origin: Origin | None = None) -> Problem:
    """The inverse of `parts_of`. Where there is a callable, the spec's formula only stands in for it."""
    problem = Problem.__new__(Problem)
    if callables or origin:
        problem._equation = equation_for(spec, origin or Origin(), callables)
    else:
        problem._equation = _equation_of(spec, None, None, None)
    return problem


def equation_of(
    problem: Any, T: Any = None, x0: Any = None, parameters: Any = None, dimension: Any = None
) -> Equation:
    """The equation that a solve is about to work on."""
    equation = _equation_of(problem, T, x0, parameters, dimension)
    spec = equation.spec
    for name in spec.unused_names:
        hint = "; a Python function does not see it" if equation.callables else ""
        if "diffusion" not in equation.callables and spec.is_default("diffusion"):
            hint += "; the diffusion is the default, 1"
        cause = f"no formula uses {name!r}, so it has no effect{hint}"
        path = "parameters" if name in spec.parameters else "tables", name
        warnings.warn(str(equation.origin.error(path, cause)), BsdeWarning, stacklevel=2)
    for key in spec.replaced_by_all:
        cause = "has no effect, since every unknown has its own"
        warnings.warn(str(equation.origin.error((key,), cause)), BsdeWarning, stacklevel=2)
    for name, table in (spec.tables or {}).items():
        trees = (own.tree(*entry) for own in spec.unknowns for entry in own.formulas())
        if table.axes[1:] and any(is_turned(table.function, tree, spec.T, spec.start) for tree in trees):
            cause = (
                "is read beyond its knots, where it is flat. It may have its rows for its columns: the first "
                "argument runs down the first column"
            )
            warnings.warn(str(equation.origin.error(("tables", name), cause)), BsdeWarning, stacklevel=2)
    return equation


def _equation_of(problem: Any, T: Any, x0: Any, parameters: Any, dimension: Any = None) -> Equation:
    unchanged = T is None and x0 is None and parameters is None and dimension is None
    if isinstance(problem, Problem):
        equation = problem._equation
        spec, origin = equation.spec, equation.origin
        if equation.callables:
            # A Python function may have changed, so each solve learns of it anew.
            spec = spec if unchanged else spec.replaced(T, x0, parameters, dimension)
            return equation_for(spec, origin, equation.callables)
        if unchanged:
            return equation
    elif isinstance(problem, ProblemSpec):
        spec, origin = problem, Origin(problem.name)
    elif isinstance(problem, str | Path):
        spec, origin = find_spec(problem)
    else:
        raise KeyFault("problem", f"expected a catalogue name, a path or a Problem, not {excerpt(problem)}")
    spec = spec if unchanged else spec.replaced(T, x0, parameters, dimension)
    return _compiled(json.dumps(spec.as_data()), origin.name, tuple(origin.lines.items()))


@lru_cache(maxsize=32)
def _compiled(data: str, name: str, lines: tuple[Any, ...]) -> Equation:
    """Keyed by content, so that the runs of a ladder share derivatives and the choice of grid."""
    return equation_for(ProblemSpec.model_validate(json.loads(data)), Origin(name, dict(lines)), {})
