"""Whether a run file is the run that its path stands for."""

import json
from dataclasses import replace

from bsdelab.errors import InputError
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.files import RunSummary
from bsdelab.runs.settings import Settings
from bsdelab.schemes.lookup import find_scheme
from bsdelab.schemes.scheme import Scheme, as_text
from bsdelab.studies.planning.plan import Task


def task_of(run: RunSummary) -> Task:
    """What the run says that it solved. Its settings include n."""
    try:
        record = json.loads(str(run.attributes["settings"]))
        seed = record["request"].pop("seed", None)
        problem, settings = ProblemSpec(**record["problem"]), Settings(**record["request"])
        scheme = None if settings.tol else Scheme(**record["scheme"])
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError("its settings cannot be read") from None
    return Task(problem, settings, scheme, str(run.attributes["experiment"]), seed)


def check_belongs(solved: Task, planned: Task, n: int | None) -> None:
    wanted = _identity(replace(planned, settings=planned.settings.model_copy(update={"n": n})))
    # Where the problem has no value of its own, the run carries that of a finer solve.
    if planned.problem.reference is None:
        del wanted["the problem's reference"]
    for key, found in _identity(solved).items():
        if key in wanted and found != wanted[key]:
            if key == "the problem's tables":
                raise InputError("holds another run: the problem's tables differ")
            raise InputError(f"holds another run: {key} is {found}, not {wanted[key]}")


def _identity(task: Task) -> dict[str, object]:
    """By the words that a message has for them."""
    # These change nothing in a run. One to a tolerance always estimates its error.
    unrecorded = {"max_memory"} if task.scheme else {"max_memory", "diagnostics"}
    return {
        "the experiment": task.experiment,
        **{f"the problem's {key}": value for key, value in task.problem.model_dump(mode="json").items()},
        **task.settings.model_dump(exclude=unrecorded),
        "seed": task.seed,
        "scheme": task.scheme and as_text(find_scheme(task.scheme, task.settings.r)),
    }
