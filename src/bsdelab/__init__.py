"""Linear multi-step schemes for backward SDEs.

The names in `__all__` are the public interface; the submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bsdelab.errors import BsdeWarning, InputError
from bsdelab.version import __version__

if TYPE_CHECKING:
    from bsdelab.figures.solution import plot
    from bsdelab.problems.problem import Problem
    from bsdelab.runs.api import solve
    from bsdelab.runs.files import open_run
    from bsdelab.runs.simulation.paths import paths
    from bsdelab.runs.stored.evaluate import evaluate
    from bsdelab.schemes.scheme import Scheme
    from bsdelab.scripting.api import study

__all__ = [
    "BsdeWarning",
    "InputError",
    "Problem",
    "Scheme",
    "__version__",
    "evaluate",
    "open_run",
    "paths",
    "plot",
    "solve",
    "study",
]

# Loaded on first use: every cluster job imports this package to parse the Snakefile.
_HOMES = {
    "Problem": "problems.problem",
    "Scheme": "schemes.scheme",
    "solve": "runs.api",
    "study": "scripting.api",
    "open_run": "runs.files",
    "evaluate": "runs.stored.evaluate",
    "paths": "runs.simulation.paths",
    "plot": "figures.solution",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bsdelab' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"bsdelab.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
