"""Equations in d = 1, written in other ways. Each way changes Y0 and Z0 by a known rule, or not at all."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.accuracy import cases
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.conditions import cases as conditions
from benchmarks.accuracy.family import function

Keys = dict[str, Any]
_VALUES_OF_Y = ("terminal", "obstacle", "upper_obstacle", "boundary")
_FORMULAS = ("drift", "diffusion", "driver", *_VALUES_OF_Y)
_WORD = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
# So many of the seeded draws are respelt, beside the file and the conditions.
_DRAWS = 30


def _with(formula: object, **names: object) -> str:
    return _WORD.sub(lambda word: f"({names[word[0]]})" if word[0] in names else word[0], str(formula))


def _all_with(keys: Keys, **names: object) -> Keys:
    return keys | {key: _with(keys[key], **names) for key in _FORMULAS if key in keys}


def _mentions(formulas: object, *names: str) -> bool:
    return not set(names).isdisjoint(_WORD.findall(str(formulas)))


def _scaled(case: Case, keys: Keys, of_y: float, of_z: list[float], shift: float = 0.0) -> Case:
    """Y0 becomes `of_y` times itself plus the shift, and Z0 a vector along `of_z`."""
    return case._replace(
        problem=keys,
        tol=case.tol * abs(of_y),
        Y0=of_y * case.Y0 + shift,
        uncertainty=abs(of_y) * case.uncertainty + 1e-15 * shift,
        Z0=case.Z0 and [factor * case.Z0[0] for factor in of_z],
        Z0_uncertainty=math.hypot(*of_z) * case.Z0_uncertainty,
    )


def another_measure(case: Case, keys: Keys) -> Case:
    """X drifts four standard deviations further, and the driver takes that back."""
    price = 4 / math.sqrt(keys["T"])
    drift, driver = f"{keys['drift']} + {price}*({keys['diffusion']})", f"{keys['driver']} - {price}*z"
    return case._replace(problem=keys | {"drift": drift, "driver": driver})


def functions(case: Case, keys: Keys) -> Case:
    keys = keys | {"terminal": _with(keys["terminal"], t=keys["T"])}
    return case._replace(problem=keys, functions=tuple(key for key in _FORMULAS if key in keys))


def affine(case: Case, keys: Keys) -> Case:
    """7 - 100 Y, whose lower obstacle is an upper one."""
    sides = {"obstacle": "upper_obstacle", "upper_obstacle": "obstacle"}
    found = {key: value for key, value in keys.items() if key not in _VALUES_OF_Y}
    found |= {sides.get(key, key): f"7 - 100*({keys[key]})" for key in _VALUES_OF_Y if key in keys}
    found["driver"] = f"-100*({_with(keys['driver'], y='(7 - y)/100', z='-z/100')})"
    return _scaled(case, found, -100, [-100], 7)


def discounted(case: Case, keys: Keys) -> Case:
    """exp(t/2T) Y."""
    rate = 0.5 / keys["T"]
    growth = f"exp({rate}*t)"
    found = {key: f"{growth}*({keys[key]})" for key in _VALUES_OF_Y if key in keys}
    found["terminal"] = f"exp(0.5)*({keys['terminal']})"
    found["driver"] = f"{growth}*({_with(keys['driver'], y=f'y/{growth}', z=f'z/{growth}')}) - {rate}*y"
    return case._replace(problem=keys | found)


def other_units(case: Case, keys: Keys) -> Case:
    """Time in days, and -X/100 for X."""
    root = math.sqrt(365)
    found = _all_with(keys, t="t/365", x="-100*x", z=f"-{root}*z")
    found |= {"T": 365 * keys["T"], "x0": keys["x0"] / -100, "driver": f"({found['driver']})/365"}
    found |= {"drift": f"-({found['drift']})/36500", "diffusion": f"({found['diffusion']})/{100 * root}"}
    if "domain" in keys:
        found["domain"] = sorted(float(end) / -100 for end in keys["domain"])
    return _scaled(case, found, 1, [-1 / root])


def idle_event(case: Case, keys: Keys) -> Case:
    return case._replace(problem=keys | {"events": [{"at": keys["T"] / 3, "y": "y"}]})


def far_obstacle(case: Case, keys: Keys) -> Case | None:
    is_free = not {"domain", "obstacle"} & set(keys) and not _mentions(keys["driver"], "x")
    obstacle = f"min(0, {keys['terminal']}) - {1e6 * (1 + abs(case.Y0))}"
    return case._replace(problem=keys | {"obstacle": obstacle}) if is_free else None


def far_barrier(case: Case, keys: Keys) -> Case | None:
    """Sixty standard deviations above the mean path of a walk, whatever drift a driver adds."""
    if {"domain", "obstacle", "upper_obstacle"} & set(keys) or not (walk := _as_walk(keys)):
        return None
    is_geometric, drift, sigma = walk
    distance = abs(drift) * keys["T"] + 60 * abs(sigma) * math.sqrt(keys["T"])
    if not (sigma and distance < 100) or _mentions(keys["driver"], "z"):
        return None
    end = keys["x0"] * math.exp(distance) if is_geometric else keys["x0"] + distance
    return case._replace(problem=keys | {"domain": ["-inf", end], "boundary": 0})


def idle_coordinate(case: Case, keys: Keys) -> Case | None:
    found = _all_with(keys, x="x2", z="z2")
    found |= {
        "x0": [0, keys["x0"]],
        "drift": [0, found["drift"]],
        "diffusion": [[1, 0], [0, found["diffusion"]]],
    }
    return None if "domain" in keys else _scaled(case, found, 1, [0, 1])


def twelve_coordinates(case: Case, keys: Keys) -> Case | None:
    """X is the mean of twelve Brownian motions, or the geometric mean of twelve geometric ones."""
    if "domain" in keys or not (walk := _as_walk(keys)):
        return None
    (is_geometric, drift, sigma), root = walk, math.sqrt(12)
    found = _all_with(keys, x="exp(mean(log(x)))" if is_geometric else "mean(x)", z=f"sum(z)/{root}")
    if is_geometric:
        found |= {"drift": f"{drift + 11 * sigma**2 / 2}*x", "diffusion": f"{root * sigma}*x"}
    else:
        found |= {"drift": drift, "diffusion": root * sigma}
    return _scaled(case, found | {"dimension": 12}, 1, [1 / root] * 12)


def _as_walk(keys: Keys) -> tuple[bool, float, float] | None:
    """Whether X is geometric, and its coefficients or their ratios to it; None if it is no walk."""
    if _mentions([keys["drift"], keys["diffusion"]], "t"):
        return None
    x = np.array([0.3, 1.0, 7.0])
    with np.errstate(all="ignore"):
        values = np.array([function(keys, key)(0.0, x) + 0 * x for key in ("drift", "diffusion")])
    for is_geometric, shape in ((False, 1), (True, x))[: 1 + (keys["x0"] > 0)]:
        if np.allclose(values, values[:, 1:2] * shape, rtol=1e-12, atol=0):
            return is_geometric, *values[:, 1].tolist()
    return None


# The first two suit an equation with events too.
SPELLINGS: list[Callable[[Case, Keys], Case | None]] = [
    *(another_measure, functions, affine, discounted, other_units),
    *(idle_event, far_obstacle, far_barrier, idle_coordinate, twelve_coordinates),
]


def spellings_of(case: Case) -> Iterator[Case]:
    """None for an equation that is coupled, states its solution, or has d > 1."""
    stated = {"drift": 0, "diffusion": 1, "parameters": {}} | case.problem
    is_coupled = _mentions(stated["driver"], "u_x", "u_xx") or _mentions(
        [stated["drift"], stated["diffusion"]], "y", "z"
    )
    if is_coupled or np.ndim(stated["x0"]) or {"dimension", "solution"} & set(stated):
        return
    keys = _all_with(stated, T=stated["T"], **stated["parameters"])
    keys["parameters"] = {
        name: v for name, v in keys["parameters"].items() if _mentions(keys.get("events"), name)
    }
    for spell in SPELLINGS[: 2 if "events" in keys else None]:
        if found := spell(case._replace(functions=(), tries_default=False), keys):
            yield found._replace(name=f"{case.name}/{spell.__name__.replace('_', '-')}")


def respelt(seed: int) -> list[Case]:
    originals = [
        *cases.from_file(),
        *map(conditions.drawn, conditions.names(seed)),
        *cases.fresh(seed, _DRAWS),
    ]
    return [each for case in originals for each in spellings_of(case)]
