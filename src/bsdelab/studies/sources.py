"""The source files of each stage. Rules take them as inputs, since Snakemake does not follow imports."""

from bsdelab.locations import PACKAGE


def sources(*parts: str) -> list[str]:
    """The Python files of these modules and folders of the package."""
    paths = (PACKAGE / part for part in parts)
    return sorted(str(file) for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path]))


def _of_studies(*modules: str) -> list[str]:
    return sources(*(f"studies/{module}.py" for module in modules))


SOLVING = [
    *sources("inputs", "problems", "schemes", "expectations", "stepping", "accuracy", "runs"),
    *sources("arrays.py", "version.py"),
    *_of_studies("solving"),
]
_FITTING = _of_studies(
    "analysis/runs_file", "analysis/rates", "planning/naming", "planning/plan", "planning/quantities"
)
COLLECTING = [*_FITTING, *_of_studies("analysis/collect", "analysis/identity", "analysis/tables", "markup")]
DRAWING = [*_FITTING, *sources("figures")]
JUDGING = [*COLLECTING, *_of_studies("claims/cases", "claims/ledger", "planning/claim_scope")]
