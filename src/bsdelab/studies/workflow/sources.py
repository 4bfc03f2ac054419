"""The source files of each stage. Rules take them as inputs, since Snakemake does not follow imports."""

from bsdelab.locations import PACKAGE


def sources(*parts: str) -> list[str]:
    """The Python files of these modules and folders of the package."""
    paths = (PACKAGE / part for part in parts)
    return sorted(str(file) for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path]))


SOLVING = sources(
    *("inputs", "problems", "schemes", "expectations", "stepping", "accuracy", "runs"),
    *("arrays.py", "version.py", "studies/solving.py"),
)
COLLECTING = sources("studies/planning", "studies/analysis", "studies/markup.py")
DRAWING = [*COLLECTING, *sources("figures")]
JUDGING = [*COLLECTING, *sources("studies/claims")]
