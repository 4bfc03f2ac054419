"""A problem as data: what a problem file holds, validated without numpy or sympy."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from bsdelab import limits
from bsdelab.errors import BsdeWarning, InputError, excerpt, nearest, unknown
from bsdelab.inputs.documents import KeyFault, Model, first_fault, is_named_in
from bsdelab.inputs.formulas import Tree, parse
from bsdelab.inputs.tables.table import Tables, check_table_names
from bsdelab.inputs.tokens import Token, names_in, tokenize
from bsdelab.inputs.values import (
    Integer,
    Number,
    Numbers,
    Parameter,
    Positive,
    between,
    to_number,
    to_numbers,
)
from bsdelab.inputs.vectors import (
    Constants,
    as_trees,
    bare_parameters,
    is_constant,
    is_vector,
    parse_vectors,
    written_out,
)
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions import keys
from bsdelab.problems.conditions.keys import Formula
from bsdelab.problems.forward.keys import Formulas, OptionalFormulas, diffusion_formulas, drift_formulas
from bsdelab.problems.jumps import keys as jump_keys
from bsdelab.problems.many.keys import Matrix, cholesky_factor
from bsdelab.problems.systems.keys import Unknown, Unknowns, check_names, trees_of

_RESERVED = re.compile(r"[tTy]|[xz]\d*|pi|π")
_WHOLE = "it is the whole coefficient, so a price with {0} {1} has {2}: {1}*x"
_STILL_A_VECTOR = (
    "is a vector, since a bare {} has d coordinates, and must be one number. "
    "Reduce it with sum, mean, prod, norm, max or min, or name a coordinate, as in {}"
)
# What papers and other programs call the keys.
_OTHER_NAMES = {
    "sigma σ vol volatility": "write diffusion; " + _WHOLE.format("volatility", 0.2, "diffusion"),
    "mu μ b": "write drift; " + _WHOLE.format("growth rate", 0.05, "drift"),
    "f generator nonlinearity": "write driver",
    "g xi ξ phi payoff terminal_condition final y_t": "write terminal",
    "u exact exact_solution": "write solution",
    "maturity horizon expiry": "write T",
    "s0 s_0 spot x start initial": "write x0",
    "dim dims dimensions": "write dimension",
    "corr correlations": "write correlation",
    "params constants": "write parameters",
    "table curves surfaces market_data": "write tables, as in tables: {vol: surface.csv}",
    "y0 z0": "a known value goes under reference, as in reference: {Y0: 1.5}",
    "barrier barriers": "write domain, as in domain: [-inf, 130], with boundary: 0",
    "rebate": "write boundary",
    "lower_obstacle american exercise": "write obstacle, the formula that Y stays above",
    "jump levy lévy poisson intensity": "write jumps, as in jumps: {size: -0.2*x, rate: 0.1}",
    "dates dividends coupons": "write events, as in events: [{at: 0.5, x: 'max(x - 5, 0)'}]",
    "unknowns components equations regimes": "write system, with a name for each unknown",
    "n scheme tol steps": "a problem says nothing of how to solve it; give this to solve, or to a study",
}


def _as_signed_list(name: str, given: Any) -> KeyFault | None:
    """As a formula, 1 -1 is the one number 0, and it may be meant as a vector."""
    if not (isinstance(given, str) and re.fullmatch(r"[-+−]?[\d.]+%?(\s+[-+−][\d.]+%?)+", given.strip())):
        return None
    cause = f"has two readings; write one number, or [{', '.join(given.split())}] for a vector"
    return KeyFault(("parameters", name), f"{excerpt(given)} {cause}")


def _parameters(value: Any) -> Any:
    for name, given in value.items() if isinstance(value, Mapping) else ():
        if fault := _as_signed_list(name, given):
            warnings.warn(f"{fault}. It is read as one number", BsdeWarning, stacklevel=2)
    return {} if value is None else value


Prose = Annotated[str, BeforeValidator(lambda value: "" if value is None else value)]
Dimension = Annotated[Integer, between(1, limits.DIMENSION)]


def _one_or_each(value: Any) -> Any:
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return tuple(map(_one_or_each, value)) if is_list else to_number(value)


class Reference(Model):
    """A value of the solution at (0, x0) that is known from elsewhere. A system has one for each unknown."""

    Y0: Annotated[Any, BeforeValidator(_one_or_each)]
    Z0: Annotated[Any, BeforeValidator(lambda value: _one_or_each(to_numbers(value)))] | None = None
    uncertainty: Annotated[Number, between(0, limits.CONSTANT)] = 0.0
    source: Prose = ""

    def of_unknown(self, k: int) -> "Reference":
        return Reference.model_validate(self.model_dump() | {"Y0": self.Y0[k], "Z0": self.Z0 and self.Z0[k]})


class ProblemSpec(Model):
    name: str = "custom"
    description: Prose = ""
    T: Positive
    dimension: Dimension | None = None
    x0: Numbers
    parameters: Annotated[dict[str, Parameter], BeforeValidator(_parameters)] = Field(default_factory=dict)
    tables: Tables = None
    drift: Formulas = "0"
    diffusion: Formulas = "1"
    correlation: OptionalFormulas = None
    driver: Formula | None = None
    terminal: Formula | None = None
    solution: Formula | None = None
    jumps: jump_keys.Jumps = None
    obstacle: Formula | None = None
    upper_obstacle: Formula | None = None
    domain: keys.Domain | None = None
    boundary: keys.Boundary | None = None
    events: keys.Events = None
    system: Unknowns | None = None
    manufactured: bool = False
    reference: Reference | None = None

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        as_parameter = f"a constant goes under parameters, as in parameters: {{{key}: 1}}"
        if is_named_in(key, data) and not _RESERVED.fullmatch(key):
            return as_parameter
        for names, advice in _OTHER_NAMES.items():
            if key.casefold() in names.split():
                return advice
        is_a_number = re.fullmatch(r"[-+]?[\d.]+", str(data[key]))
        return as_parameter if is_a_number and nearest(key, cls.model_fields) is None else None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not 1 <= self.d <= limits.DIMENSION:
            raise KeyFault("x0", f"has {self.d} numbers; d goes from 1 to the limit of {limits.DIMENSION:,}")
        if len(self.x0) not in (1, self.d):
            raise KeyFault("x0", f"has {len(self.x0)} numbers; with dimension {self.d}, give one or {self.d}")
        for name in self.parameters:
            if not re.fullmatch(r"[^\W\d]\w*", name):
                raise KeyFault(("parameters", name), "a name is a letter, then letters, digits or '_'")
            if _RESERVED.fullmatch(name):
                raise KeyFault(("parameters", name), f"{name!r} has a meaning already; choose another name")
        tables = self.tables or {}
        check_table_names(tables, [*self.parameters, *filter(_RESERVED.fullmatch, tables)])
        self._check_vectors()
        for name in {"J", "U"} & {*self.constants, *(self.system or ())} if self.jumps else ():
            key = next(
                key for key in ("parameters", "tables", "system") if name in (getattr(self, key) or ())
            )
            raise KeyFault((key, name), f"{name!r} has a meaning beside jumps; choose another name")
        if self.system:
            self._check_system(self.system)
            return self
        if self.driver is None:
            raise KeyFault("driver", "this key is required")
        if self.solution is None and self.terminal is None:
            raise KeyFault("terminal", "this key is required, unless a solution is given")
        if self.solution is None and self.manufactured:
            raise KeyFault("manufactured", "needs a solution to make exact")
        if self.reference:
            self._check_reference(self.reference)
        for path, text in self.formulas():
            # An entry of a vector parameter may be at fault in its own row alone.
            has_rows = _may_be_vector(path) and self.d <= limits.GRID_DIMENSION and self.vector_parameters
            for row in range(1, self.d + 1) if has_rows else (1,):
                self.tree(path, text, row)
        # It raises on a fault.
        _ = self.correlation_factor
        self._check_conditions()
        self._check_jumps()
        return self

    def _check_reference(self, known: Reference) -> None:
        if not isinstance(known.Y0, float):
            raise KeyFault(("reference", "Y0"), f"expected one number, not {excerpt(list(known.Y0))}")
        if known.Z0 is not None and [type(each) for each in known.Z0] != [float] * self.d:
            raise KeyFault(("reference", "Z0"), f"needs d = {self.d} numbers, as x0 has")

    def _check_system(self, system: Mapping[str, Unknown]) -> None:
        tables = dict.fromkeys(self.tables or (), "a table")
        check_names(system, dict.fromkeys(self.parameters, "a parameter") | tables)
        for key in ("Y0", "Z0") if self.reference else ():
            values = getattr(self.reference, key)
            if values is not None and not (isinstance(values, tuple) and len(values) == len(system)):
                cause = f"needs a list with an entry for each of the {len(system)} unknowns, in their order"
                raise KeyFault(("reference", key), cause)
        for own in self.unknowns:
            assert isinstance(own, UnknownSpec)
            if own.has_integrals:
                raise KeyFault(own.whole_path(("driver",)), "integral(...) is not supported in a system")
            if own.solution is None and self.has("solution"):
                raise KeyFault(("system", own.own, "solution"), "is needed, since another unknown has one")
            if path := own.coupled_by:
                cause = "in a system, no drift or diffusion may have y or z, and no driver a derivative of u"
                raise KeyFault(own.whole_path(path), f"{cause}. Write such a drift in the driver, with z")

    @property
    def unknowns(self) -> "list[ProblemSpec]":
        """Each unknown of a system as a scalar problem, whose formulas may name the others; or itself."""
        return self._of_system if self.system else [self]

    @cached_property
    def _of_system(self) -> "list[ProblemSpec]":
        assert self.system is not None
        shared = {key: getattr(self, key) for key in ProblemSpec.model_fields if key != "system"}
        found: list[ProblemSpec] = []
        for k, (name, stated) in enumerate(self.system.items()):
            own = {key: value for key, value in stated if value is not None}
            for key in (key for key in stated.model_fields_set - own.keys() if shared[key] is not None):
                cause = "is empty; give a formula, or leave the key out for that at the top to serve"
                raise KeyFault(("system", name, key), cause)
            place = {"names": tuple(self.system), "own": name, "own_keys": tuple(own)}
            try:
                known = self.reference and self.reference.of_unknown(k)
                found.append(UnknownSpec.model_validate(shared | own | place | {"reference": known}))
            except ValidationError as failure:
                fault = first_fault(failure)
                is_missing = fault.path[0] in Unknown.model_fields and shared[str(fault.path[0])] is None
                is_own = fault.path[0] in own or is_missing
                raise KeyFault(("system", name) * is_own + fault.path, fault.cause) from None
        return found

    def model_copy(self, **arguments: Any) -> Self:
        copy = super().model_copy(**arguments)
        # They were those of the old values.
        vars(copy).pop("unknowns", None)
        return copy

    def has(self, key: str) -> bool:
        """Whether any unknown has this key."""
        return any(getattr(own, key) for own in self.unknowns)

    @property
    def has_solution(self) -> bool:
        return all(own.solution is not None for own in self.unknowns)

    def _check_vectors(self) -> None:
        for name, values in self.vector_parameters.items():
            if len(values) == self.d:
                continue
            cause = f"has {len(values)} number{'s' * (len(values) != 1)}, but d = {self.d}"
            cause += ": a vector has one for each coordinate"
            if self.d == 1 and self.dimension is None and values:
                cause += f". For so many, give dimension: {len(values)}; only a study sweeps over a list"
            raise KeyFault(("parameters", name), cause)

    def _check_jumps(self) -> None:
        if not self.jumps:
            return
        jump_keys.check_sources(self.jumps, self.d, self.dimension, self.driver or "")
        if path := self.coupled_by:
            raise KeyFault(
                path, "cannot have y, z or a derivative of u beside jumps; only the driver may have y and z"
            )
        if self.reflects:
            raise KeyFault("boundary", "an end that reflects X cannot be combined with jumps")
        if self.has_integrals and self.d > 2:
            raise KeyFault("driver", f"integral(...) is supported in d = 1 and 2, and d is {self.d}")

    @property
    def has_integrals(self) -> bool:
        drivers = ((own, own.driver) for own in self.unknowns if self.jumps and own.driver)
        return any(jump_keys.split_integrals(own.tree(("driver",), text))[1] for own, text in drivers)

    def _check_conditions(self) -> None:
        if self.boundary and not self.domain:
            raise KeyFault("boundary", "needs a domain, as in domain: [80, 130]")
        if self.domain and not (self.boundary or self.solution):
            raise KeyFault(
                "boundary", "this key is required with domain; without a rebate, write boundary: 0"
            )
        if self.events and self.manufactured:
            raise KeyFault("manufactured", "cannot be combined with events")
        if self.d > 1 and isinstance(self.boundary, tuple):
            raise KeyFault(
                "boundary", f"in d = {self.d} is one formula, which serves all sides, and none reflects"
            )
        keys.check_states(self.events or (), self.d)
        # Each raises on a fault.
        _ = self.intervals, self.dates

    @property
    def constants(self) -> Constants:
        """What any formula may name, even one that is a single number, such as a date."""
        tables = {name: table.function for name, table in (self.tables or {}).items()}
        return {"T": self.T, **self.parameters, **tables}

    @property
    def intervals(self) -> list[keys.Interval]:
        """The domain's, by coordinate; none without a domain."""
        return keys.intervals_of(self.domain, self.start, self.constants) if self.domain else []

    @property
    def dates(self) -> list[keys.Date]:
        return keys.dates_of(self.events or (), self.T, self.constants)

    @property
    def coupled_by(self) -> KeyPath | None:
        """The first coefficient that has y or z, or else the driver if it has derivatives of u."""
        if self.driver is None or self.system:
            return None
        for path, text in self.coefficient_formulas():
            if re.search("[yzYZ]", text) and any(
                v[0] in "yz" for v in keys.variables_in(self.tree(path, text))
            ):
                return path
        is_coupled = "u_x" in self.driver and keys.order_of(self.tree(("driver",), self.driver))
        return ("driver",) if is_coupled else None

    @property
    def reflects(self) -> bool:
        return any(
            path[-1] == "u_x" for own in self.unknowns for path, _ in keys.boundary_formulas(own.boundary)
        )

    @property
    def has_kink_in_hessian(self) -> bool:
        driver = "" if self.system else self.driver or ""
        return "u_x" in driver and keys.has_kink_in_hessian(self.tree(("driver",), driver))

    @property
    def is_second_order(self) -> bool:
        """Whether its PDE is other than a known multiple of ∇²u, plus terms of lower order."""
        if self.driver is None or self.system:
            return False
        in_diffusion = (
            self.tree(*entry) for entry in self.coefficient_formulas() if entry[0][0] == "diffusion"
        )
        return keys.order_of(self.tree(("driver",), self.driver)) == 2 or any(
            name[0] in "yz" for tree in in_diffusion for name in keys.variables_in(tree)
        )

    @property
    def d(self) -> int:
        return self.dimension or len(self.x0)

    @property
    def start(self) -> tuple[float, ...]:
        """x0, with every coordinate."""
        return self.x0 * (self.d // len(self.x0))

    @property
    def vector_parameters(self) -> dict[str, tuple[float, ...]]:
        return {name: value for name, value in self.parameters.items() if isinstance(value, tuple)}

    @property
    def is_for_any_d(self) -> bool:
        """Whether it has a dimension, a correlation or a vector."""
        texts = (text for own in self.unknowns for _, text in own.formulas())
        has_vector = self.d > 1 and any({"x", "z"} & names_in(text) for text in texts)
        has_keys = self.dimension is not None or self.correlation is not None
        return has_keys or has_vector or bool(self.vector_parameters)

    @property
    def correlation_factor(self) -> Matrix | None:
        if self.correlation is None:
            return None
        return cholesky_factor(self.correlation, self.d, {"d": float(self.d), **self.constants})

    @property
    def has_variable_coefficients(self) -> bool:
        trees = (own.tree(*entry) for own in self.unknowns for entry in own.coefficient_formulas())
        return bool(self.jumps) or not all(map(is_constant, trees))

    @property
    def has_regimes(self) -> bool:
        """Whether its unknowns differ in their drift or their diffusion."""
        trees = ([own.tree(*entry) for entry in own.coefficient_formulas()] for own in self.unknowns)
        return self.system is not None and len(set(map(tuple, trees))) > 1

    @property
    def unused_names(self) -> list[str]:
        """Of the parameters and the tables."""
        given = [*self.parameters, *(self.tables or ())]
        texts = [text for own in self.unknowns for _, text in own.formulas()]
        texts += _texts_in(self.domain or ()) + _texts_in(self.correlation or ())
        texts += [date for own in self.unknowns for event in own.events or () for date in event.at]
        used = {name for text in {*texts} for name in names_in(text)} if given else set()
        return [name for name in given if name not in used]

    def coefficient_formulas(self) -> list[tuple[KeyPath, str]]:
        """The d entries of the drift, then the d × d of the diffusion, row by row.

        Above the dimension of a grid, one formula for every coordinate is listed once, and a diagonal is
        listed without its zeros.
        """
        drift = drift_formulas(self.drift, self.d, self.dimension is not None)
        return drift + diffusion_formulas(
            self.diffusion, self.d, self.correlation is not None, self.driver or ""
        )

    def formulas(self) -> Iterator[tuple[KeyPath, str]]:
        """Every formula with its key: the drift by coordinate, the diffusion by row, then the rest."""
        yield from self.coefficient_formulas()
        for key in ("driver", "terminal", "solution", "obstacle", "upper_obstacle"):
            if getattr(self, key) is not None:
                yield (key,), getattr(self, key)
        yield from keys.boundary_formulas(self.boundary)
        yield from keys.event_formulas(self.events or ())
        yield from jump_keys.jump_formulas(self.jumps or (), self.d)

    def tree(self, path: KeyPath, text: str, row: int = 1) -> Tree:
        """The formula over t, x1..xd, y and z1..zd, with T and the parameters put in.

        Up to the dimension of a grid, reductions are written out, and a vector gives its entry `row`.
        """
        if self.d > limits.GRID_DIMENSION and re.fullmatch(r"-?[0-9]{1,20}(\.[0-9]+)?", text):
            # A matrix has d² of these.
            return float(text)
        is_small = self.d <= limits.GRID_DIMENSION
        has_vectors = self.d > 1 or self.dimension or self.vector_parameters
        axes = range(1, self.d + 1) if is_small else (1, self.d)
        names: dict[str, Tree] = {"t": self.T if path[0] == "terminal" else "t", "T": self.T}
        for letter in "xz":
            names |= {letter: f"{letter}1"} if not has_vectors else {}
            names |= {f"{letter}{k}": f"{letter}{k}" for k in axes}
        names |= {"y": "y"} | ({"J": jump_keys.MARK, "U": jump_keys.CHANGE} if self.jumps else {})
        try:
            derivatives = keys.derivative_names(names_in(text), self.d) if "u_x" in text else {}
            aliases = _aliases([*names, *"xz" * bool(has_vectors)], path[0] == "terminal")
            names |= {
                **derivatives,
                **as_trees(self.constants),
                **self._unknowns_as_trees(bool(has_vectors)),
            }
            tree = parse_vectors(text, names, aliases, self.d) if has_vectors else parse(text, names, aliases)
            if self.d > 1 and is_vector(tree) and not _may_be_vector(path):
                name = min(bare_parameters(tree), default=None)
                raise InputError(
                    _STILL_A_VECTOR.format(*((name, f"{name}[1]") if name else ("x or z", "x1")))
                )
            tree = written_out(tree, self.d, row) if has_vectors and is_small else tree
        except InputError as error:
            raise KeyFault(path, str(error)) from None
        if self.jumps:
            jump_keys.check_variables(path, tree)
        keys.check_variables(path, tree)
        return tree

    def _unknowns_as_trees(self, has_vectors: bool) -> dict[str, Tree]:
        return {}

    def replaced(
        self,
        T: Any = None,
        x0: Any = None,
        parameters: Mapping[str, Any] | None = None,
        dimension: Any = None,
    ) -> Self:
        """A copy with other values. The reference goes if any differs, since it was for the old ones.

        One number in place of a vector parameter serves every entry, as one x0 does.
        """
        if not isinstance(parameters, Mapping | None):
            raise KeyFault("parameters", f"expected names with their values, not {excerpt(parameters)}")
        for name in parameters or {}:
            if name not in self.parameters:
                raise KeyFault(("parameters", name), unknown("parameter", name, self.parameters))
        if dimension is not None and x0 is None and len(set(self.x0)) == 1:
            x0 = self.x0[0]
        given = {"T": T, "x0": x0, "dimension": dimension}
        changes = {key: value for key, value in given.items() if value is not None}
        try:
            new = _Replacements(dimension=dimension, parameters=dict(parameters or {}))
            changes["parameters"] = self.parameters | new.parameters
            for name in self.vector_parameters.keys() & new.parameters.keys():
                if not isinstance(value := new.parameters[name], tuple):
                    if fault := _as_signed_list(name, (parameters or {})[name]):
                        raise fault
                    changes["parameters"][name] = (value,) * (new.dimension or self.d)
            if x0 is not None and dimension is self.dimension is None and len(_Start(x0=x0).x0) != self.d:
                raise KeyFault("x0", f"needs d = {self.d} numbers, as the problem has")
            copy = self.model_validate(self.as_data() | changes | {"reference": None})
        except ValidationError as failure:
            raise first_fault(failure) from None
        same = (copy.T, copy.start, copy.parameters) == (self.T, self.start, self.parameters)
        return self if same else copy

    def as_data(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)


class UnknownSpec(ProblemSpec):
    """One unknown of a system, with the keys at the top filled in."""

    names: tuple[str, ...]
    own: str
    own_keys: tuple[str, ...]
    # The others in its slots; by default those that its formulas name, in the order of their first use.
    others: tuple[str, ...] | None = None

    @cached_property
    def _named(self) -> tuple[str, ...]:
        meant = {spelt: name for name in self.names if name != self.own for spelt in (name, f"z_{name}")}
        words = (token.text for _, text in self.formulas() for token in _tokens(text))
        return tuple(dict.fromkeys(meant[word] for word in words if word in meant))

    @property
    def slots(self) -> tuple[str, ...]:
        return self._named if self.others is None else self.others

    def _unknowns_as_trees(self, has_vectors: bool) -> dict[str, Tree]:
        # Those that it does not name come last, so that a message on a slip can offer them.
        rest = (name for name in self.names if name != self.own and name not in self.slots)
        return trees_of(self.own, [*self.slots, *rest], has_vectors)

    def whole_path(self, path: KeyPath) -> KeyPath:
        """Where one of its keys stands in the system."""
        return ("system", self.own, *path) if path and path[0] in self.own_keys else path


def _tokens(text: str) -> list[Token]:
    """A formula that is too long is refused once it is read, with its key."""
    return tokenize(text[: limits.FORMULA_LENGTH])


def _may_be_vector(path: KeyPath) -> bool:
    return path in (("drift",), ("diffusion",)) or path[::2] + path[3:] == ("jumps", "size")


def _aliases(variables: Iterable[str], is_terminal: bool) -> dict[str, str]:
    """The variables as a paper has them: X_t, Z_t and x_1. A bare X may be a strike, so it is left out."""
    aliases = {}
    for name in variables:
        if name[0] in "xyz":
            aliases[f"{name.upper()}_{'T' if is_terminal else 't'}"] = name
            aliases |= {f"{name[0]}_{name[1:]}": name} if name[1:] else {}
    return aliases


class _Start(Model):
    x0: Numbers


class _Replacements(Model):
    dimension: Dimension | None
    parameters: dict[str, Parameter]


def _texts_in(nested: Any) -> list[str]:
    return [nested] if isinstance(nested, str) else [text for each in nested for text in _texts_in(each)]
