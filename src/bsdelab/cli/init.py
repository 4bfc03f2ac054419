"""`bsdelab init`."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from bsdelab.errors import InputError
from bsdelab.locations import PROJECT

_TEMPLATE = ("Snakefile", "config.yaml", "problem.yaml", "scheme.yaml", "profiles/default/config.yaml")
_SLURM_PROFILE = "workflow/profiles/slurm/config.yaml"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The study folder, new or existing.")],
    paper: Annotated[bool, typer.Option("--paper", help="Start from the paper's full config.")] = False,
) -> None:
    """Make a study folder in which `snakemake --cores 8` runs. Overwrites nothing."""
    files = {name: PROJECT / "examples" / "study" / name for name in _TEMPLATE}
    files[_SLURM_PROFILE] = PROJECT / _SLURM_PROFILE
    if paper:
        files["config.yaml"] = PROJECT / "config.yaml"
        files |= {f"examples/{path.name}": path for path in sorted(PROJECT.glob("examples/*.yaml"))}

    if taken := _in_the_way(folder, list(files)):
        raise InputError(f"nothing was written, because these exist already: {', '.join(map(str, taken))}")
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("xb") as file:
            file.write(source.read_bytes())
        print(folder / name)
    print(f"\nTo run it: cd {shlex.quote(str(folder))} && snakemake --cores 8")


def _in_the_way(folder: Path, names: list[str]) -> list[Path]:
    """Anything where a file is to go, and anything but a folder where a folder is to go."""
    targets = [folder / name for name in names]
    not_folders = {parent for target in targets for parent in target.parents if not parent.is_dir()}
    return sorted(path for path in {*targets, *not_folders} if os.path.lexists(path))
