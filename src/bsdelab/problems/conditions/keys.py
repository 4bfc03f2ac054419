"""The keys `domain`, `boundary` and `events`, and the names of u's derivatives."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, model_validator

from bsdelab import limits
from bsdelab.errors import InputError, excerpt
from bsdelab.inputs.documents import KeyFault, Model
from bsdelab.inputs.formulas import Call, Tree
from bsdelab.inputs.values import to_list, to_number, to_numbers
from bsdelab.inputs.vectors import Constants, one_number
from bsdelab.inputs.yaml_tree import KeyPath

# Dates that are closer than this share of T are one date.
SAME_DATE = 1e-11
_INFINITE = re.compile(r"([-+−]?)\s*(?:\.?inf|infinity|∞)", re.IGNORECASE)
KINK_IN_HESSIAN = (
    "has a kink in u_xx. Only monotone differences are sure to find the viscosity solution, and they need "
    "tol and d = 1, with the kink written as abs, max or min"
)
_KINKS = ("abs", "max", "min", "sign", "step")


def formula_text(value: Any) -> str:
    """A formula or a number. Text, since it may name a parameter, and JSON has no infinity."""
    if isinstance(value, list | tuple | dict):
        raise ValueError(f"expected one formula, not {excerpt(value)}")
    return value if isinstance(value, str) else repr(to_number(value))


Formula = Annotated[str, BeforeValidator(formula_text)]


def _ends(value: Any) -> tuple[str, ...]:
    if len(ends := to_list(value)) != 2 or None in ends:
        raise ValueError(f"expected two ends, as in [80, 130] or [-inf, 130], not {excerpt(value)}")
    return tuple(str(end) if _INFINITE.fullmatch(str(end)) else formula_text(end) for end in ends)


def _domain(value: Any) -> tuple[str, ...] | tuple[tuple[str, ...], ...]:
    """Two ends, or an interval for each coordinate."""
    items = to_list(value)
    if items and all(isinstance(item, list | tuple) for item in items):
        return tuple(map(_ends, items))
    return _ends(items if isinstance(value, list | tuple) else value)


def _state(value: Any) -> str | tuple[str, ...]:
    return tuple(map(formula_text, value)) if isinstance(value, list | tuple) else formula_text(value)


def _dates(value: Any) -> tuple[str, ...]:
    if not 1 <= len(dates := to_numbers(value)) <= limits.DATES:
        raise ValueError(f"needs from 1 date to the limit of {limits.DATES:,}, not {len(dates):,}")
    return tuple(map(formula_text, dates))


class Event(Model):
    """On each date X jumps to `x`, and Y just before is `y`, of x just before and of y just after."""

    at: Annotated[tuple[str, ...], BeforeValidator(_dates)]
    x: Annotated[Any, BeforeValidator(lambda value: None if value is None else _state(value))] = None
    y: Formula | None = None

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        return "write at" if key.casefold() in ("t", "time", "times", "date", "dates", "on") else None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.x is None and self.y is None:
            raise ValueError("needs x, where X jumps to, or y, the value just before the date")
        return self


class Reflection(Model):
    """An end that reflects X, where the solution has this slope."""

    u_x: Formula


def _boundary(value: Any) -> str | tuple[str | Reflection, ...]:
    if isinstance(value, Mapping):
        value = [value, value]
    if not isinstance(value, list | tuple):
        return formula_text(value)
    if len(value) != 2:
        raise ValueError(
            f"expected one formula, or one for each end, as in [0, {{u_x: 0}}], not {excerpt(value)}"
        )
    if any(isinstance(end, Mapping) and set(end) != {"u_x"} for end in value):
        raise ValueError(
            f"an end that reflects X has the one key u_x, as in {{u_x: 0}}, not {excerpt(value)}"
        )
    return tuple(map(_at_end, value))


def _at_end(value: Any) -> str | Reflection:
    if isinstance(value, Mapping):
        return Reflection(**value)
    return value if isinstance(value, Reflection) else formula_text(value)


def boundary_formulas(boundary: str | Sequence[str | Reflection] | None) -> Iterator[tuple[KeyPath, str]]:
    if isinstance(boundary, str):
        yield ("boundary",), boundary
        return
    for k, end in enumerate(boundary or ()):
        yield (("boundary", k), end) if isinstance(end, str) else (("boundary", k, "u_x"), end.u_x)


Boundary = Annotated[str | tuple[str | Reflection, ...], BeforeValidator(_boundary)]
Domain = Annotated[Any, BeforeValidator(_domain)]
Interval = tuple[float, float]
Events = Annotated[
    tuple[Event, ...] | None, BeforeValidator(lambda value: None if value is None else to_list(value) or None)
]


def state_formulas(k: int, event: Event) -> list[tuple[KeyPath, str]]:
    """Those of where X jumps to, by coordinate, in event number k."""
    if isinstance(event.x, str):
        return [(("events", k, "x"), event.x)]
    return [(("events", k, "x", axis), text) for axis, text in enumerate(event.x or ())]


def event_formulas(events: Sequence[Event]) -> Iterator[tuple[KeyPath, str]]:
    for k, event in enumerate(events):
        yield from state_formulas(k, event)
        if event.y is not None:
            yield ("events", k, "y"), event.y


def check_states(events: Sequence[Event], d: int) -> None:
    for k, event in enumerate(events):
        if len(state_formulas(k, event)) not in (0, d) or event.x == ():
            cause = f"needs one formula for each of the d = {d} coordinates"
            raise KeyFault(("events", k, "x"), cause + ', as in ["max(x1 - 5, 0)", x2]' * (d > 1))


def _constant(path: KeyPath, text: str, constants: Constants) -> float:
    # A system may have a hundred thousand dates.
    if re.fullmatch(r"[0-9]{1,20}\.[0-9]{1,20}", text):
        return float(text)
    try:
        return one_number(text, constants)
    except InputError as error:
        raise KeyFault(path, str(error)) from None


def intervals_of(domain: Sequence[Any], x0: Sequence[float], constants: Constants) -> list[Interval]:
    is_nested, d = not isinstance(domain[0], str), len(x0)
    if (len(domain) if is_nested else 1) != d:
        example = "[[0, 135], [-inf, inf]]" if d > 1 else "[80, 130]"
        raise KeyFault("domain", f"needs an interval for each of the d = {d} coordinates, as in {example}")
    if not is_nested:
        return [_interval(("domain",), domain, x0[0], constants)]
    return [_interval(("domain", axis), domain[axis], x0[axis], constants) for axis in range(d)]


def _interval(path: KeyPath, ends: Sequence[str], start: float, constants: Constants) -> Interval:
    def end(k: int) -> float:
        if infinite := _INFINITE.fullmatch(ends[k].strip()):
            return -math.inf if infinite[1] in ("-", "−") else math.inf
        if "t" not in constants and re.search(r"\bt\b", ends[k]):
            cause = "the ends of a domain cannot depend on t. For a barrier B(t), take x/B(t) as the state"
            raise KeyFault((*path, k), cause)
        return _constant((*path, k), ends[k], constants)

    low, high = end(0), end(1)
    if not low < high:
        raise KeyFault(path, f"goes from {low:g} to {high:g}; the lower end comes first, as in [-inf, 130]")
    if not low < start < high:
        raise KeyFault("x0", f"{start:g} is not inside the domain, which goes from {low:g} to {high:g}")
    return low, high


class Date(NamedTuple):
    t: float
    # Their indices, in the order in which they happen.
    events: tuple[int, ...]


def dates_of(events: Sequence[Event], T: float, constants: Constants) -> list[Date]:
    """The earliest first."""
    timed = []
    for k, event in enumerate(events):
        for j, text in enumerate(event.at):
            t = _constant(("events", k, "at", j), text, constants)
            if not SAME_DATE * T < t < T - SAME_DATE * T:
                hint = "; what happens at T belongs in terminal" * math.isclose(t, T)
                raise KeyFault(("events", k, "at", j), f"the date {t:g} is outside (0, T) = (0, {T:g}){hint}")
            timed.append((t, k))
    dates: list[Date] = []
    for t, k in sorted(timed):
        if not dates or t - dates[-1].t > SAME_DATE * T:
            dates.append(Date(t, (k,)))
        elif k in dates[-1].events:
            raise KeyFault(("events", k, "at"), f"has the date {t:g} twice")
        else:
            dates[-1] = Date(dates[-1].t, tuple(sorted((*dates[-1].events, k))))
    if len(dates) > limits.DATES:
        raise KeyFault("events", f"has {len(dates):,} dates, above the limit of {limits.DATES:,}")
    return dates


def derivative_names(used: Collection[str], d: int) -> dict[str, str]:
    """Those of the `used` names that are derivatives of u, each with the name of its input: u_x2, u_x1x2."""
    names = {}
    for name in used:
        spelt = {"u_x": "u_x1", "u_xx": "u_x1x1"}.get(name, name) if d == 1 else name
        match = re.fullmatch(r"u_x([1-9]\d*)(?:x([1-9]\d*))?", spelt)
        if match and max(int(axis) for axis in match.groups() if axis) <= d:
            names[name] = spelt
    return names


def variables_in(tree: Tree) -> set[str]:
    if isinstance(tree, Call):
        return set().union(*(variables_in(argument) for argument in tree.arguments))
    return {tree} if isinstance(tree, str) else set()


def order_of(tree: Tree) -> int:
    """The highest derivative of u that a formula names."""
    return max((name.count("x") for name in variables_in(tree) if name[0] == "u"), default=0)


def has_kink_in_hessian(tree: Tree) -> bool:
    if not isinstance(tree, Call):
        return False
    if tree.function in _KINKS:
        return order_of(tree) == 2
    return any(has_kink_in_hessian(argument) for argument in tree.arguments)


def check_variables(path: KeyPath, tree: Tree) -> None:
    """Raise if the formula at this key has a variable that it may not have."""
    letters = {name[0] for name in variables_in(tree)} & {"y", "z"}
    order = order_of(tree)
    if path[0] == "driver":
        return
    if order:
        raise KeyFault(path, "only the driver may use the derivatives of u")
    others = {name[0] for name in variables_in(tree)} & {"v", "w"}
    may_read_others = path[0] in ("obstacle", "upper_obstacle") or (path[0] == "events" and path[2] == "y")
    if others and not may_read_others:
        raise KeyFault(path, "only a driver, an obstacle and the y of an event may name another unknown")
    if "v" in others:
        raise KeyFault(path, "only a driver may use the Z of an unknown")
    if path[-1] == "u_x":
        if "z" in letters:
            raise KeyFault(path, "is a formula in t, x and y alone")
    elif path[0] == "events":
        if letters - {path[2]}:
            raise KeyFault(path, f"is a formula in {'t, x and y' if path[2] == 'y' else 't and x'} alone")
    elif letters and path[0] not in ("drift", "diffusion"):
        raise KeyFault(path, "only the driver, the drift and the diffusion may depend on y and z")
