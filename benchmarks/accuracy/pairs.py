"""Scalar equations as systems of two unknowns, which must give the scalar answers.

Beside it, an equation gets a partner that is a constant. Or it is split in two halves that each read the
other, so that whatever comes from afar must pass between them.
"""

import math
import re

import numpy as np

from benchmarks.accuracy import cases
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.conditions import cases as conditions
from bsdelab.problems.spec import ProblemSpec

_OWN_KEYS = ("driver", "terminal", "obstacle", "upper_obstacle", "boundary", "events")
# So many of the equations with conditions are drawn.
_WITH_CONDITIONS = 24


def fits(case: Case) -> bool:
    """A system takes no coupled equation, and a solution for all its unknowns or none."""
    problem = case.problem
    is_plain = isinstance(problem, dict) and "solution" not in problem and not case.functions
    return is_plain and not ProblemSpec(**problem).coupled_by


def _with_system(case: Case, name: str, system: dict, Y0: list[float]) -> Case:
    shared = {key: value for key, value in case.problem.items() if key not in (*_OWN_KEYS, "reference")}
    problem = shared | {"system": system}
    return case._replace(name=f"{case.name}+{name}", problem=problem, Y0=Y0, Z0=None, tries_default=False)


def _own_keys(case: Case) -> dict:
    return {key: value for key, value in case.problem.items() if key in _OWN_KEYS}


def beside_a_constant(case: Case, is_first: bool = True) -> Case:
    size = abs(case.Y0) or case.tol
    partner = {"driver": 0, "terminal": size} | ({"boundary": size} if "domain" in case.problem else {})
    order = slice(None, None, 1 if is_first else -1)
    system = dict([("stated", _own_keys(case)), ("partner", partner)][order])
    return _with_system(case, "partner", system, [case.Y0, size][order])


def mirrored(case: Case) -> Case:
    """Two copies, each of whose drivers reads the mean of the two."""

    def copy(other: str) -> dict:
        driver = re.sub(r"\by\b", f"((y + {other})/2)", str(case.problem["driver"]))
        driver = re.sub(r"\bz\[(\w+)\]|\bz(\d+)\b", rf"((z[\1\2] + z_{other}[\1\2])/2)", driver)
        return _own_keys(case) | {"driver": re.sub(r"\bz\b(?!\[)", f"((z + z_{other})/2)", driver)}

    return _with_system(case, "mirror", {"left": copy("right"), "right": copy("left")}, [case.Y0] * 2)


def paired(seed: int, share: float = 1 / 3) -> list[Case]:
    """All of the faults, many of which have data from afar, and a seeded share of the others."""
    generator = np.random.default_rng(seed)
    listed = cases.from_file()
    drawn = [listed[k] for k in generator.permutation(len(listed))[: math.ceil(share * len(listed))]]
    drawn += map(conditions.drawn, generator.permutation(conditions.names(seed))[:_WITH_CONDITIONS].tolist())
    scalar = [case for case in [*cases.from_file("faults.json"), *drawn] if fits(case)]
    found = [beside_a_constant(case, bool(k % 2)) for k, case in enumerate(scalar)]
    return found + [mirrored(case) for case in scalar if re.search(r"\bz", str(case.problem["driver"]))]
