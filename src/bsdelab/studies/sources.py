"""The source files of each stage. Rules take them as inputs, since Snakemake does not follow imports."""

from bsdelab.locations import PACKAGE


def sources(*parts: str) -> list[str]:
    """The Python files of these modules and folders of the package."""
    paths = (PACKAGE / part for part in parts)
    return sorted(str(file) for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path]))


def _of_studies(*modules: str) -> list[str]:
    return sources(*(f"studies/{module}.py" for module in modules))


SOLVING = [
    *sources("expectations", "inputs", "problems", "schemes", "solver", "arrays.py", "version.py"),
    *_of_studies("runfiles", "solving"),
]
_FITTING = _of_studies("collection", "naming", "plan", "quantities", "rates")
COLLECTING = [*_FITTING, *_of_studies("gathering", "identity", "markup", "tables")]
DRAWING = [*_FITTING, *sources("figures")]
JUDGING = [*COLLECTING, *_of_studies("claims", "ledger", "selection")]
