"""From a problem's keys, and any Python functions, to its equation."""

from collections.abc import Callable
from dataclasses import fields as fields_of
from dataclasses import replace
from functools import partial

import numpy as np

from bsdelab import limits
from bsdelab.errors import InputError, excerpt
from bsdelab.inputs.documents import KeyFault, Origin
from bsdelab.inputs.formulas import Call
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions.coupling import Coupling
from bsdelab.problems.conditions.fields import Conditions
from bsdelab.problems.conditions.keys import order_of
from bsdelab.problems.equation import Callables, Equation, less_residual
from bsdelab.problems.fields import CallableField, Field
from bsdelab.problems.formulas.field import FormulaField
from bsdelab.problems.formulas.symbolic import to_sympy
from bsdelab.problems.forward.entrywise import EntrywiseProcess, combined
from bsdelab.problems.forward.process import Process
from bsdelab.problems.functions import UserFunction, key_of
from bsdelab.problems.jumps.driver import IntegralDriver, check_integrals
from bsdelab.problems.jumps.keys import size_formulas, split_integrals
from bsdelab.problems.jumps.source import JumpSource
from bsdelab.problems.many.fields import ReducedField, blockwise
from bsdelab.problems.many.functions import FunctionProcess
from bsdelab.problems.many.reading import vector_process
from bsdelab.problems.many.shapes import at_index, drift_as_driver, has_independent_noises
from bsdelab.problems.many.terms import Term
from bsdelab.problems.spec import ProblemSpec
from bsdelab.problems.systems.compiling import system_for


@np.errstate(all="ignore")
def _lacks_noise(process: EntrywiseProcess, T: float) -> bool:
    """Whether z tells too little of ∇u around x0. The reference process then needs noise of its own."""
    x = np.outer(process.x0, [1, 1.01]) + np.array([0, 0.01])
    return not np.linalg.det(
        np.array([[entry(T / 2, x) for entry in row] for row in process.diffusion]).T
    ).any()


def equation_for(spec: ProblemSpec, origin: Origin, callables: Callables) -> Equation:
    return (
        system_for(spec, origin, callables, _scalar)
        if spec.system
        else _scalar(spec, origin, callables, None)
    )


def _scalar(spec: ProblemSpec, origin: Origin, callables: Callables, own_driver: Field | None) -> Equation:
    assert spec.driver is not None
    is_small, d = spec.d <= limits.GRID_DIMENSION, spec.d

    def blame(path: KeyPath, what: str, cause: str) -> InputError:
        return origin.error(path, f"{what} {cause}")

    def field(path: KeyPath, text: str, entry: tuple[int, ...] = ()) -> Field:
        """Of a vector or a matrix, the given `entry`."""
        if (key := key_of(path)) in callables:
            # Where X jumps to, the path ends with the coordinate.
            function = UserFunction(key, callables[key], d, entry or tuple(map(int, path[3:])))
            kind = CallableField if is_small else partial(blockwise, d=d)
            return kind(function, blame=partial(blame, (key,), "the function"))
        tree = spec.tree(path, text, 1 + entry[0] if entry else 1)
        of_formula = partial(blame, path, excerpt(text))
        if path[0] == "driver" and spec.has_integrals:
            outer, bodies = split_integrals(tree)
            first, *rest = (FormulaField(to_sympy(each), of_formula) for each in (outer, *bodies))
            return IntegralDriver(first, rest)
        tree = at_index(tree, 1.0 + entry[0]) if entry and not is_small else tree
        if is_small or path[-1] == "density":
            return FormulaField(to_sympy(tree), of_formula)
        try:
            return ReducedField(Term(tree, {}, d, of_formula), d)
        except InputError as error:
            raise origin.error(path, str(error)) from None

    formulas, coupling = spec.coefficient_formulas(), None
    others = [entry for entry in list(spec.formulas())[len(formulas) :] if entry[0][0] != "jumps"]
    fields = {path: field(path, text) for path, text in others}
    driver, solution, conditions = fields["driver",], fields.get(("solution",)), Conditions(spec, fields)
    driver = own_driver or driver
    process: Process
    # Whether a drift that has y or z has been moved into the driver.
    is_in_driver = False
    if is_small:
        drift = [field(*formulas[k], (k,)) for k in range(d)]
        rows = [[field(*formulas[d + k * d + j], (k, j)) for j in range(d)] for k in range(d)]
        if (lower := spec.correlation_factor) is not None:
            rows = [[combined(row[j:], [lower[i][j] for i in range(j, d)]) for j in range(d)] for row in rows]
        process = EntrywiseProcess(spec.start, drift, rows)
        if spec.coupled_by:
            order = order_of(spec.tree(("driver",), spec.driver))
            coupling = Coupling(process, driver, order, spec.is_second_order or _lacks_noise(process, spec.T))
    else:
        if spec.coupled_by and not callables:
            is_in_driver = not spec.is_second_order and has_independent_noises(spec)
        if is_in_driver:
            try:
                tree = Call("+", (spec.tree(("driver",), spec.driver), drift_as_driver(spec)))
                driver = ReducedField(Term(tree, {}, d, driver.blame), d)
            except InputError as error:
                raise origin.error(
                    ("diffusion",), f"{error}; it must not be 0 where the drift has y or z"
                ) from None
        process = of_formulas = vector_process(
            spec.model_copy(update={"drift": "0"}) if is_in_driver else spec, origin
        )
        if functions := {key: callables[key] for key in ("drift", "diffusion") if key in callables}:
            parts = {each.name: getattr(of_formulas, each.name) for each in fields_of(of_formulas)}
            process = FunctionProcess(
                **parts, functions=functions, blame=partial(blame, (*functions,)[:1], "the function")
            )
    if spec.jumps:
        process = replace(process, jumps=tuple(_jump_source(spec, k, field) for k in range(len(spec.jumps))))
    terminal = conditions.terminal()
    equation = Equation(
        spec, origin, callables, spec.T, process, driver, terminal, solution, conditions, coupling
    )
    for source in process.jumps if driver.integrands else ():
        with np.errstate(all="ignore"):
            check_integrals(driver.integrands, source, terminal, spec.T)
    # A `Decoupled` equation adds the source term itself.
    if solution is not None and spec.manufactured and (is_in_driver or not spec.coupled_by):
        try:
            if callables:
                raise KeyFault("manufactured", "needs formulas; a Python function has no exact derivative")
            driver = (
                less_residual(driver, equation) if spec.jumps else process.with_source_term(driver, solution)
            )
        except KeyFault as fault:
            raise origin.error(fault.path, fault.cause) from None
    return replace(equation, driver=driver)


def _jump_source(spec: ProblemSpec, k: int, field: Callable[..., Field]) -> JumpSource:
    assert spec.jumps is not None
    source, formulas = spec.jumps[k], size_formulas(k, spec.jumps[k], spec.d)
    size = [field(*formulas[axis % len(formulas)], (axis,)) for axis in range(spec.d)]
    density = None if source.density is None else field(("jumps", k, "density"), source.density)
    return JumpSource(size, field(("jumps", k, "rate"), source.rate), density, spec.start, spec.T)
