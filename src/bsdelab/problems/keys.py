"""The keys of a problem that no subfolder has, and what to write in place of a key that is unknown."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator

from bsdelab import limits
from bsdelab.errors import BsdeWarning, excerpt, nearest
from bsdelab.inputs.documents import KeyFault, Model, advice_from, is_named_in
from bsdelab.inputs.values import Integer, Number, Parameter, between, to_number, to_numbers

# The names of the variables and of the constants that every formula has.
RESERVED = re.compile(r"[tTy]|[xz]\d*|pi|π")
_WHOLE = "it is the whole coefficient, so a price with {0} {1} has {2}: {1}*x"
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


def advice_on_key(key: str, data: Mapping[str, Any], valid: Iterable[str]) -> str | None:
    as_parameter = f"a constant goes under parameters, as in parameters: {{{key}: 1}}"
    if is_named_in(key, data) and not RESERVED.fullmatch(key):
        return as_parameter
    if advice := advice_from(_OTHER_NAMES, key):
        return advice
    is_a_number = re.fullmatch(r"[-+]?[\d.]+", str(data[key]))
    return as_parameter if is_a_number and nearest(key, valid) is None else None


def as_signed_list(name: str, given: Any) -> KeyFault | None:
    """As a formula, 1 -1 is the one number 0, and it may be meant as a vector."""
    if not (isinstance(given, str) and re.fullmatch(r"[-+−]?[\d.]+%?(\s+[-+−][\d.]+%?)+", given.strip())):
        return None
    cause = f"has two readings; write one number, or [{', '.join(given.split())}] for a vector"
    return KeyFault(("parameters", name), f"{excerpt(given)} {cause}")


def _parameters(value: Any) -> Any:
    for name, given in value.items() if isinstance(value, Mapping) else ():
        if fault := as_signed_list(name, given):
            warnings.warn(f"{fault}. It is read as one number", BsdeWarning, stacklevel=2)
    return {} if value is None else value


Parameters = Annotated[dict[str, Parameter], BeforeValidator(_parameters)]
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
