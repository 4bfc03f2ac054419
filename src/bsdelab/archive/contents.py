"""The files that a supplement copies beside the results. Imports no numpy: the Snakefile freezes them."""

import os
from collections.abc import Iterator
from pathlib import Path

from bsdelab.locations import PACKAGE, PROJECT

# What the wheel carries, so that an installed package and a checkout give the same supplement.
_PROJECT_FILES = ("CITATION.cff", "LICENSE", "README.md", "Snakefile", "config.yaml", "pyproject.toml")
_PROJECT_FOLDERS = ("envs", "examples", "workflow")
_GENERATED = ("__pycache__", "_project", "logs", "results")


def software_files() -> dict[str, Path]:
    """The thin Snakefile, and under source/ a tree that pip can install."""
    tree = {name: PROJECT / name for name in _PROJECT_FILES}
    folders = {"src/bsdelab": PACKAGE} | {name: PROJECT / name for name in _PROJECT_FOLDERS}
    for prefix, folder in folders.items():
        tree |= {f"{prefix}/{path.relative_to(folder).as_posix()}": path for path in _written_files(folder)}
    source = {f"source/{name}": tree[name] for name in sorted(tree)}
    return {"Snakefile": PROJECT / "examples" / "study" / "Snakefile", **source}


def _written_files(folder: Path) -> Iterator[Path]:
    """Leaves out what Python, editors and trial runs drop among the source."""
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name not in _GENERATED and not name.startswith(".")]
        yield from (Path(parent, name) for name in names if name[0] not in ".#" and not name.endswith("~"))
