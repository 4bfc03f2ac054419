"""Whether a run file is the run that its path stands for."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bsdelab.errors import InputError
from bsdelab.runs.settings import Settings
from bsdelab.schemes.lookup import find_scheme
from bsdelab.schemes.scheme import as_text
from bsdelab.studies.planning.plan import Task


def check_belongs(run: Mapping[str, Any], task: Task, n: int | None, file: Path) -> None:
    try:
        record = json.loads(run["settings"])
        found = _identity(run["experiment"], record["problem"], record["scheme"], record["request"])
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{file}: its settings cannot be read") from None
    wanted = _identity(task.experiment, task.problem, _coefficients(task), task.settings | {"n": n})
    # Where the problem has no value of its own, the run carries that of a finer solve.
    chosen_later = {"scheme"} if task.scheme is None else set()
    chosen_later |= set() if "reference" in task.problem else {"the problem's reference"}
    for key in dict.fromkeys([*wanted, *found]):
        if key not in chosen_later and found.get(key) != wanted.get(key):
            raise InputError(f"{file}: holds another run: {key} is {found.get(key)}, not {wanted.get(key)}")


def reference_value(run: Mapping[str, Any]) -> float | None:
    reference = json.loads(run["settings"])["problem"].get("reference")
    return None if reference is None else float(reference["Y0"])


def _coefficients(task: Task) -> Mapping[str, Any]:
    if isinstance(task.scheme, str):
        return as_text(find_scheme(task.scheme, task.settings["r"]))
    return task.scheme or {}


def _identity(
    experiment: str, problem: Mapping[str, Any], scheme: Mapping[str, Any], request: Mapping[str, Any]
) -> dict[str, Any]:
    settings = Settings.model_validate({key: value for key, value in request.items() if key != "seed"})
    return {
        "the experiment": experiment,
        **{f"the problem's {key}": value for key, value in problem.items()},
        **settings.model_dump(exclude={"max_memory"}),
        "seed": request.get("seed"),
        "scheme": {key: values for key, values in scheme.items() if key != "name"},
    }
