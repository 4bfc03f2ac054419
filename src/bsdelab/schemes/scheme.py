"""A linear multi-step scheme, as exact coefficients."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from bsdelab import limits
from bsdelab.errors import excerpt, unknown
from bsdelab.inputs.documents import KeyFault, Model, is_named_in, keywords_of
from bsdelab.inputs.tokens import names_in
from bsdelab.inputs.values import to_list
from bsdelab.schemes.numbers import to_fraction

Coefficients = tuple[Fraction, ...]
_Number = Fraction | float | str
_Given = Sequence[_Number]


class SchemeKeys(Model):
    """The keys of a scheme file. `Scheme` checks their values."""

    a: Any
    b: Any
    alpha: Any
    beta: Any
    predictor: Any = None
    parameters: Any = None
    name: str | None = None

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        if is_named_in(key, data):
            return f"a constant goes under parameters, as in parameters: {{{key}: 1/2}}"
        return "leave it out, since it follows from the coefficients" if key in ("r", "order") else None


class AdamsLags(NamedTuple):
    """The lags whose interpolating polynomial gives each set of coefficients."""

    b: range
    beta: range
    predictor: range | None = None


@dataclass(frozen=True, init=False)
class Scheme:
    """The r-step scheme

        Y_i = E_i[ Σ_j a_j Y_{i+j} + h Σ_j b_j f_{i+j} ]
        Z_i = E_i[ Σ_j alpha_j H^ψ_j Y_{i+j} + h Σ_j beta_j H^φ_j f_{i+j} ]

    `a`, `alpha` and `beta` hold r numbers, for the lags 1 to r. `b` holds r + 1, from lag 0.
    With a `predictor` (r numbers), f_i is taken at E_i[ Σ_j a_j Y_{i+j} + h Σ_j predictor_j f_{i+j} ]
    and the step is explicit. Numbers may be fractions, or strings such as "4/3". With `parameters`,
    such as {"theta": 0.5}, they may be formulas in those: "1 - theta".
    """

    a: Coefficients
    b: Coefficients
    alpha: Coefficients
    beta: Coefficients
    predictor: Coefficients | None
    name: str
    parameters: Mapping[str, Fraction] = field(compare=False, repr=False)
    # The coefficients as they were given, to be evaluated again at other parameters.
    _formulas: Mapping[str, _Given | None] = field(compare=False, repr=False)

    @keywords_of(SchemeKeys)
    def __init__(
        self,
        *,
        a: _Given,
        b: _Given,
        alpha: _Given,
        beta: _Given,
        predictor: _Given | None = None,
        parameters: Mapping[str, _Number] | None = None,
        name: str = "custom",
    ) -> None:
        r = len(to_list(a))
        if not 1 <= r <= limits.R:
            raise KeyFault("a", f"has {r} numbers; a scheme has from 1 step to the limit of {limits.R}")
        values = _parameters("parameters", parameters)
        sets = {"a": a, "b": b, "alpha": alpha, "beta": beta, "predictor": predictor}
        formulas = {key: None if given is None else to_list(given) for key, given in sets.items()}
        for key, given in formulas.items():
            absent = key == "predictor" and given is None
            object.__setattr__(self, key, None if absent else _coefficients(key, given, r, values))
        object.__setattr__(self, "parameters", values)
        object.__setattr__(self, "_formulas", formulas)
        object.__setattr__(self, "name", str(name))

    @property
    def r(self) -> int:
        return len(self.a)

    def __hash__(self) -> int:
        # Hashing fractions is slow, and every solve looks its scheme up in caches.
        return hash((self.name, self.r))


class AdamsScheme(Scheme):
    """A scheme that knows where its coefficients come from, and so extends to any time grid."""

    lags: AdamsLags


def is_implicit(scheme: Scheme) -> bool:
    return scheme.b[0] != 0 and scheme.predictor is None


def from_text(coefficients: Mapping[str, Sequence[str]], name: str = "custom") -> Scheme:
    """The inverse of `as_text`."""
    a, b, alpha, beta = (coefficients[key] for key in ("a", "b", "alpha", "beta"))
    return Scheme(a=a, b=b, alpha=alpha, beta=beta, predictor=coefficients.get("predictor"), name=name)


def as_text(scheme: Scheme) -> dict[str, list[str]]:
    """The coefficients, as a scheme file has them."""
    sets = {key: getattr(scheme, key) for key in ("a", "b", "alpha", "beta", "predictor")}
    return {key: [str(value) for value in values] for key, values in sets.items() if values is not None}


def with_parameters(scheme: Scheme, given: Any) -> Scheme:
    """The same scheme at other values of its parameters."""
    values = _parameters("scheme_parameters", given)
    if not values:
        return scheme
    for name in values:
        if name not in scheme.parameters:
            cause = f"{scheme.name}: {unknown('parameter', name, scheme.parameters)}"
            raise KeyFault(("scheme_parameters", name), cause)
    keys: dict[str, Any] = {**scheme._formulas, "name": scheme.name}
    try:
        return Scheme(**keys, parameters={**scheme.parameters, **values})
    except KeyFault as fault:
        at = ", ".join(f"{name} = {value}" for name, value in values.items())
        raise KeyFault("scheme_parameters", f"{scheme.name} at {at}: {fault}") from None


def unused_parameters(scheme: Scheme) -> list[str]:
    if not scheme.parameters:
        return []
    texts = [text for given in scheme._formulas.values() for text in given or () if isinstance(text, str)]
    return [name for name in scheme.parameters if not any(name in names_in(text) for text in texts)]


def _parameters(key: str, given: Any) -> dict[str, Fraction]:
    if not isinstance(given, Mapping | None):
        raise KeyFault(key, f"expected names with their values, not {excerpt(given)}")
    values = {}
    for name, value in (given or {}).items():
        if not re.fullmatch(r"[^\W\d]\w*", str(name)):
            raise KeyFault((key, str(name)), "a name is a letter, then letters, digits or '_'")
        if isinstance(value, list | tuple):
            raise KeyFault((key, name), "expected one number; a study sweeps a list under scheme_parameters")
        try:
            values[name] = to_fraction(value)
        except ValueError as error:
            raise KeyFault((key, name), str(error)) from None
    return values


def _coefficients(key: str, given: _Given | None, r: int, parameters: Mapping[str, Fraction]) -> Coefficients:
    if given is None:
        raise KeyFault(key, "no value is given")
    values = []
    for index, value in enumerate(given):
        try:
            values.append(to_fraction(value, parameters))
        except ValueError as error:
            raise KeyFault((key, index), str(error)) from None
    if len(values) != r + (key == "b"):
        needed = f"r + 1 = {r + 1} numbers, from b_0" if key == "b" else f"r = {r} numbers"
        raise KeyFault(key, f"needs {needed}, since a has {r}; it has {len(values)}")
    return tuple(values)
