"""A linear multi-step scheme, as exact coefficients."""

import math
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from bsdelab import limits
from bsdelab.errors import excerpt
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.tokens import plain_signs
from bsdelab.inputs.values import to_list

Coefficients = tuple[Fraction, ...]
_Given = Sequence[Fraction | float | str]

_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"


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
    and the step is explicit. Numbers may be fractions, or strings such as "4/3".
    """

    a: Coefficients
    b: Coefficients
    alpha: Coefficients
    beta: Coefficients
    predictor: Coefficients | None
    name: str

    def __init__(
        self,
        *,
        a: _Given,
        b: _Given,
        alpha: _Given,
        beta: _Given,
        predictor: _Given | None = None,
        name: str = "custom",
    ) -> None:
        r = len(to_list(a))
        if not 1 <= r <= limits.R:
            raise KeyFault("a", f"has {r} numbers; a scheme has from 1 step to the limit of {limits.R}")
        for key, given in {"a": a, "b": b, "alpha": alpha, "beta": beta, "predictor": predictor}.items():
            absent = key == "predictor" and given is None
            object.__setattr__(self, key, None if absent else _coefficients(key, given, r))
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


def as_text(scheme: Scheme) -> dict[str, list[str]]:
    """The coefficients, as a scheme file has them."""
    sets = {key: getattr(scheme, key) for key in ("a", "b", "alpha", "beta", "predictor")}
    return {key: [str(value) for value in values] for key, values in sets.items() if values is not None}


def _coefficients(key: str, given: Any, r: int) -> Coefficients:
    if given is None:
        raise KeyFault(key, "no value is given")
    values = []
    for index, value in enumerate(to_list(given)):
        try:
            values.append(to_fraction(value))
        except ValueError as error:
            raise KeyFault((key, index), str(error)) from None
    if len(values) != r + (key == "b"):
        needed = f"r + 1 = {r + 1} numbers, from b_0" if key == "b" else f"r = {r} numbers"
        raise KeyFault(key, f"needs {needed}, since a has {r}; it has {len(values)}")
    return tuple(values)


def to_fraction(value: Any) -> Fraction:
    if isinstance(value, Fraction):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral) and math.isfinite(value):
        # The float 1/3 means one third.
        simple = Fraction(float(value)).limit_denominator(10**7)
        return simple if float(simple) == value else Fraction(repr(float(value)))
    text = plain_signs(str(value)).strip()
    if len(text) > limits.COEFFICIENT_LENGTH:
        raise ValueError(f"longer than the limit of {limits.COEFFICIENT_LENGTH} characters")
    match = re.fullmatch(rf"([-+]?)\s*({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?", text)
    if not match:
        hint = "; write a decimal comma as a point, and a list in [...]" if "," in text else ""
        raise ValueError(f"expected a number or a fraction such as 4/3, not {excerpt(value)}{hint}")
    if Fraction(match[3] or 1) == 0:
        raise ValueError("division by zero")
    return Fraction(match[1] + match[2]) / Fraction(match[3] or 1)
