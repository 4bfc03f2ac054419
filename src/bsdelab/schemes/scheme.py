"""A linear multi-step scheme or a Runge–Kutta scheme, as exact coefficients."""

import math
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from bsdelab import limits
from bsdelab.errors import excerpt, unknown
from bsdelab.inputs.documents import KeyFault, Model, is_named_in, keywords_of
from bsdelab.inputs.tokens import NOT_A_NAME, is_name, names_in
from bsdelab.inputs.values import to_list
from bsdelab.schemes.numbers import Coefficients, to_fraction, to_fractions, to_weight_class
from bsdelab.schemes.tableau import has_rows, read_rows, stage_times

_Number = Fraction | float | str
_Given = Sequence[_Number]
_Parameters = Mapping[str, Fraction]
COEFFICIENTS = ("a", "b", "alpha", "beta", "gamma", "predictor")
_WAYS_TO_Z = ("weights", "gradient")
BOTH_OR_NEITHER = "psi = inf takes Z without weights, so psi and phi are both inf or neither is"
_NO_WEIGHTS = "has no effect with z: gradient, which takes no weights; leave it out"
_TABLEAU = "a is the rows of a Runge–Kutta tableau, as in a: [[0, 0], [1/2, 0]]"


class SchemeKeys(Model):
    """The keys of a scheme file. `Scheme` checks their values."""

    a: Any
    b: Any
    alpha: Any = None
    beta: Any = None
    gamma: Any = None
    predictor: Any = None
    psi: Any = None
    phi: Any = None
    z: Any = None
    parameters: Any = None
    name: str | None = None

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        if is_named_in(key, data):
            return f"a constant goes under parameters, as in parameters: {{{key}: 1/2}}"
        is_derived = key in ("r", "order", "c", "stages")
        return "leave it out, since it follows from the coefficients" if is_derived else None


class AdamsLags(NamedTuple):
    """The lags whose interpolating polynomial gives each set of coefficients."""

    b: range
    beta: range
    predictor: range | None = None


@dataclass(frozen=True, init=False)
class Scheme:
    """The r-step scheme

        Y_i = E_i[ Σ_j a_j Y_{i+j} + h Σ_j b_j f_{i+j} ]
        Z_i = E_i[ Σ_j alpha_j H^ψ_j Y_{i+j} + h Σ_j beta_j H^φ_j f_{i+j} + Σ_j gamma_j Z_{i+j} ]

    `a`, `alpha`, `beta` and the optional `gamma` hold r numbers, for the lags 1 to r. `b` holds r + 1, from
    lag 0. With a `predictor` (r numbers), f_i is taken at E_i[ Σ_j a_j Y_{i+j} + h Σ_j predictor_j f_{i+j} ]
    and the step is explicit.

    With q rows in `a`, it is the Runge–Kutta scheme of that tableau. `b` has q numbers, or q + 1 if the step
    itself is implicit. `alpha` and `beta` are by default `a` and `b`. With z="gradient" there are none, and a
    stage's Z is σᵀ∇ of its Y.

    `psi` and `phi` are the scheme's own default classes of weights. Numbers may be fractions, or strings such
    as "4/3". With `parameters`, such as {"theta": 0.5}, they may be formulas in those: "1 - theta".
    """

    # These two hold numbers, or rows of them if the scheme has stages.
    a: tuple[Any, ...]
    alpha: tuple[Any, ...]
    b: Coefficients
    beta: Coefficients
    gamma: Coefficients
    predictor: Coefficients | None
    psi: float | None
    phi: float | None
    z: str
    name: str
    parameters: _Parameters = field(compare=False, repr=False)
    # The keys as they were given, to be evaluated again at other parameters.
    _formulas: Mapping[str, Any] = field(compare=False, repr=False)

    @keywords_of(SchemeKeys)
    def __init__(
        self,
        *,
        a: _Given | Sequence[_Given],
        b: _Given,
        alpha: _Given | Sequence[_Given] | None = None,
        beta: _Given | None = None,
        gamma: _Given | None = None,
        predictor: _Given | None = None,
        psi: float | str | None = None,
        phi: float | str | None = None,
        z: str | None = None,
        parameters: Mapping[str, _Number] | None = None,
        name: str = "custom",
    ) -> None:
        values = _parameters("parameters", parameters)
        sets = dict(zip(COEFFICIENTS, (a, b, alpha, beta, gamma, predictor), strict=True))
        formulas = {key: deepcopy(to_list(given)) for key, given in sets.items() if given is not None}
        if missing := next((key for key in ("a", "b") if key not in formulas), None):
            raise KeyFault(missing, "no value is given")
        options = _options(psi, phi, z)
        read = _with_stages if has_rows(a) else _with_lags
        fields = {"gamma": (), "predictor": None} | read(formulas, values, options["z"]) | options
        fields |= {"parameters": values, "_formulas": formulas | options, "name": str(name)}
        for key, value in fields.items():
            object.__setattr__(self, key, value)

    @property
    def has_stages(self) -> bool:
        """Whether it is a Runge–Kutta scheme."""
        return isinstance(self.a[0], tuple)

    @property
    def r(self) -> int:
        return 1 if self.has_stages else len(self.a)

    def __hash__(self) -> int:
        # Hashing fractions is slow, and every solve looks its scheme up in caches.
        return hash((self.name, self.r))


class AdamsScheme(Scheme):
    """A scheme that knows where its coefficients come from, and so extends to any time grid."""

    lags: AdamsLags


def own_weight(scheme: Scheme) -> Fraction:
    """That of f_i, in the formula for Y_i."""
    return sum(scheme.b[len(scheme.a) :], Fraction(0)) if scheme.has_stages else scheme.b[0]


def is_implicit(scheme: Scheme) -> bool:
    if scheme.has_stages and any(row[j] for j, row in enumerate(scheme.a)):
        return True
    return own_weight(scheme) != 0 and scheme.predictor is None


def as_text(scheme: Scheme) -> dict[str, Any]:
    """The keys that decide its numbers, as a scheme file has them."""

    def text(value: Any) -> Any:
        return list(map(text, value)) if isinstance(value, tuple) else str(value)

    keys = {key: getattr(scheme, key) or None for key in COEFFICIENTS}
    keys |= {"psi": scheme.psi, "phi": scheme.phi, "z": scheme.z if scheme.z == "gradient" else None}
    return {key: text(value) for key, value in keys.items() if value is not None}


def flattened(values: Sequence[Any]) -> Iterator[Any]:
    """Row by row, if there are rows."""
    return (entry for value in values for entry in to_list(value))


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
    given = (each for key in COEFFICIENTS for each in flattened(scheme._formulas.get(key, ())))
    texts = [text for text in given if isinstance(text, str)]
    return [name for name in scheme.parameters if not any(name in names_in(text) for text in texts)]


def _parameters(key: str, given: Any) -> dict[str, Fraction]:
    if not isinstance(given, Mapping | None):
        raise KeyFault(key, f"expected names with their values, not {excerpt(given)}")
    values = {}
    for name, value in (given or {}).items():
        if not is_name(str(name)):
            raise KeyFault((key, str(name)), NOT_A_NAME)
        if isinstance(value, list | tuple):
            raise KeyFault((key, name), "expected one number; a study sweeps a list under scheme_parameters")
        try:
            values[name] = to_fraction(value)
        except ValueError as error:
            raise KeyFault((key, name), str(error)) from None
    return values


def _options(psi: Any, phi: Any, z: Any) -> dict[str, Any]:
    way = "weights" if z is None else str(z).strip().casefold()
    if way not in _WAYS_TO_Z:
        raise KeyFault("z", unknown("choice", z, _WAYS_TO_Z))
    classes: dict[str, float] = {}
    for key, given in {"psi": psi, "phi": phi}.items():
        try:
            classes |= {} if given is None else {key: to_weight_class(given)}
        except ValueError as error:
            raise KeyFault(key, str(error)) from None
        if way == "gradient" and math.isfinite(classes.get(key, math.inf)):
            raise KeyFault(key, _NO_WEIGHTS)
    if "phi" in classes and math.isinf(classes.get("psi", 0)) != math.isinf(classes["phi"]):
        raise KeyFault("phi", BOTH_OR_NEITHER)
    return {"psi": None, "phi": None, "z": way} | classes


def _with_lags(given: Mapping[str, list[Any]], parameters: _Parameters, z: str) -> dict[str, Any]:
    r = len(given["a"])
    if not 1 <= r <= limits.R:
        raise KeyFault("a", f"has {r} numbers; a scheme has from 1 step to the limit of {limits.R}")
    if z == "gradient":
        raise KeyFault("z", f"gradient needs that {_TABLEAU}. For a multi-step scheme, write psi: inf")
    if missing := next((key for key in ("alpha", "beta") if key not in given), None):
        raise KeyFault(missing, f"this key is required, unless {_TABLEAU}")
    sets = {}
    for key, values in given.items():
        sets[key] = to_fractions((key,), values, parameters)
        if len(values) != r + (key == "b"):
            needed = f"r + 1 = {r + 1} numbers, from b_0" if key == "b" else f"r = {r} numbers"
            raise KeyFault(key, f"needs {needed}, since a has {r}; it has {len(values)}")
    return sets


def _with_stages(given: Mapping[str, list[Any]], parameters: _Parameters, z: str) -> dict[str, Any]:
    q, sets = len(given["a"]), dict[str, Any]()
    for key, values in given.items():
        if key in ("gamma", "predictor"):
            raise KeyFault(key, f"is for multi-step schemes, and here {_TABLEAU}")
        if key in ("alpha", "beta") and z == "gradient":
            raise KeyFault(key, _NO_WEIGHTS)
        if key in ("a", "alpha"):
            sets[key] = read_rows(key, values, q, parameters)
            stage_times(sets["a"])
            continue
        sets[key] = to_fractions((key,), values, parameters)
        if len(values) not in (q, q + 1):
            implicit = f", or {q + 1} if the step itself is implicit" * (key == "b")
            raise KeyFault(key, f"needs {q} numbers, since a has {q} rows{implicit}; it has {len(values)}")
    defaults = {"alpha": (), "beta": ()} if z == "gradient" else {"alpha": sets["a"], "beta": sets["b"]}
    return defaults | sets
