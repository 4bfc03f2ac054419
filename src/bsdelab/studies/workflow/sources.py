"""The source code of each stage, as an input of its rule, since Snakemake does not follow imports."""

from hashlib import sha256

from bsdelab.locations import PACKAGE
from bsdelab.studies.workflow.store import store

_SOLVER = ("numerics", "inputs", "problems", "schemes", "expectations", "stepping", "accuracy", "runs")
SOLVING = (*_SOLVER, "arrays.py", "version.py", "studies/solving.py")
COLLECTING = ("studies/planning", "studies/analysis", "studies/markup.py")
DRAWING = (*COLLECTING, "figures")
JUDGING = (*COLLECTING, "studies/claims")


def fingerprint(parts: tuple[str, ...]) -> str:
    """One file that changes when the code of these modules and folders does, wherever the package lies."""
    paths = (PACKAGE / part for part in parts)
    files = sorted(file for path in paths for file in (path.rglob("[!.#]*.py") if path.is_dir() else [path]))
    lines = (f"{sha256(file.read_bytes()).hexdigest()}  {file.relative_to(PACKAGE)}\n" for file in files)
    return str(store("source.sha256", "".join(lines), max(file.stat().st_mtime for file in files)))
