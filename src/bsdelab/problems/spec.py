"""A problem as data: what a problem file holds, validated without numpy or sympy."""

import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from bsdelab import limits
from bsdelab.errors import excerpt, unknown
from bsdelab.inputs.documents import KeyFault, Model, first_fault
from bsdelab.inputs.formulas import Tree
from bsdelab.inputs.tables.table import Tables, check_table_names
from bsdelab.inputs.tokens import NOT_A_NAME, Token, is_name, names_in, tokenize
from bsdelab.inputs.values import (
    Numbers,
    Parameter,
    Positive,
)
from bsdelab.inputs.vectors import (
    Constants,
    as_trees,
    is_constant,
)
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.conditions import keys
from bsdelab.problems.conditions.keys import Formula
from bsdelab.problems.formulas.reading import Scope, may_be_vector
from bsdelab.problems.forward.keys import Formulas, OptionalFormulas, diffusion_formulas, drift_formulas
from bsdelab.problems.jumps import keys as jump_keys
from bsdelab.problems.keys import (
    RESERVED,
    Dimension,
    Parameters,
    Prose,
    Reference,
    advice_on_key,
    as_signed_list,
)
from bsdelab.problems.many.keys import Matrix, cholesky_factor
from bsdelab.problems.systems.keys import Unknown, Unknowns, check_names, trees_of

# As a file leaves them, and as `Problem` passes them.
_DEFAULTS = {"drift": ("0", "0.0"), "diffusion": ("1", "1.0")}


class ProblemSpec(Model):
    name: str = "custom"
    description: Prose = ""
    T: Positive
    dimension: Dimension | None = None
    x0: Numbers
    parameters: Parameters = Field(default_factory=dict)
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
        return advice_on_key(key, data, cls.model_fields)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not 1 <= self.d <= limits.DIMENSION:
            raise KeyFault("x0", f"has {self.d} numbers; d goes from 1 to the limit of {limits.DIMENSION:,}")
        if len(self.x0) not in (1, self.d):
            raise KeyFault("x0", f"has {len(self.x0)} numbers; with dimension {self.d}, give one or {self.d}")
        for name in self.parameters:
            if not is_name(name):
                raise KeyFault(("parameters", name), NOT_A_NAME)
            if RESERVED.fullmatch(name):
                raise KeyFault(("parameters", name), f"{name!r} has a meaning already; choose another name")
        tables = self.tables or {}
        check_table_names(tables, [*self.parameters, *filter(RESERVED.fullmatch, tables)])
        self._check_vectors()
        for key, name in product(("parameters", "tables", "system"), ("J", "U")):
            if self.jumps and name in (getattr(self, key) or ()):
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
            has_rows = may_be_vector(path) and self.d <= limits.GRID_DIMENSION and self.vector_parameters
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
            for key in sorted(stated.model_fields_set - own.keys()):
                if shared[key] is not None:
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
                raise KeyFault(("system", name, *fault.path) if is_own else fault.path, fault.cause) from None
        return found

    def model_copy(self, **arguments: Any) -> Self:
        copy = super().model_copy(**arguments)
        # What is cached came from the old values.
        for name in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[name]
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
            names = keys.variables_in(self.tree(path, text)) if self._may_name_y_or_z(text) else ()
            if any(name[0] in "yz" for name in names):
                return path
        is_coupled = "u_x" in self.driver and keys.order_of(self.tree(("driver",), self.driver))
        return ("driver",) if is_coupled else None

    def _may_name_y_or_z(self, text: str) -> bool:
        """Quick to tell, which spares most of a large matrix from being parsed."""
        return bool(re.search("[yzYZ]", text))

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
        return self.system is not None and len({own.coefficient_trees() for own in self.unknowns}) > 1

    def is_default(self, key: str) -> bool:
        """For the keys that an unknown may have too."""
        return getattr(self, key) in _DEFAULTS.get(key, (None,))

    @property
    def replaced_by_all(self) -> list[str]:
        """The keys at the top of a system that serve no unknown, and are not at their defaults."""
        if not self.system:
            return []
        given = (key for key in Unknown.model_fields if not self.is_default(key))
        return [key for key in given if all(getattr(own, key) for own in self.system.values())]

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

    def coefficient_trees(self) -> tuple[Tree, ...]:
        """Those of `coefficient_formulas`, each in its own row: two vectors may agree in their first."""
        formulas, d = self.coefficient_formulas(), self.d
        if d > limits.GRID_DIMENSION:
            return tuple(self.tree(path, text) for path, text in formulas)
        rows = [*range(1, d + 1), *(k for k in range(1, d + 1) for _ in range(d))]
        return tuple(self.tree(path, text, row) for (path, text), row in zip(formulas, rows, strict=True))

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
        has_vectors = bool(self.d > 1 or self.dimension or self.vector_parameters)
        names = as_trees(self.constants) | self._unknowns_as_trees(has_vectors)
        return Scope(self.T, self.d, has_vectors, bool(self.jumps), names).tree(path, text, row)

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
                    if fault := as_signed_list(name, (parameters or {})[name]):
                        raise fault
                    changes["parameters"][name] = (value,) * (new.dimension or self.d)
            x0_decides_d = dimension is None and self.dimension is None
            if x0 is not None and x0_decides_d and len(_Start(x0=x0).x0) != self.d:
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
    # The unknowns that it reads, in the order in which its inputs number them: its `slots`. By default they
    # are those that its formulas name, in the order of their first use.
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

    def _may_name_y_or_z(self, text: str) -> bool:
        return self.own in text or super()._may_name_y_or_z(text)

    def whole_path(self, path: KeyPath) -> KeyPath:
        """Where one of its keys stands in the system."""
        return ("system", self.own, *path) if path and path[0] in self.own_keys else path


def _tokens(text: str) -> list[Token]:
    """A formula that is too long is refused once it is read, with its key."""
    return tokenize(text[: limits.FORMULA_LENGTH])


class _Start(Model):
    x0: Numbers


class _Replacements(Model):
    dimension: Dimension | None
    parameters: dict[str, Parameter]


def _texts_in(nested: Any) -> list[str]:
    return [nested] if isinstance(nested, str) else [text for each in nested for text in _texts_in(each)]
