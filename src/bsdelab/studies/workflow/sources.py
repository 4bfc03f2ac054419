"""The project's own source: the copy that jobs run, the copy that is packed, and what each job rests on."""

import ast
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from functools import cache, partial
from hashlib import sha256
from importlib.util import cache_from_source
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from bsdelab.locations import PACKAGE, PROJECT
from bsdelab.studies.workflow.store import place_of, store, write_bytes_once, write_once

# What the wheel carries, so that an installed package and a checkout give the same supplement.
_PROJECT_FILES = ("CITATION.cff", "LICENSE", "README.md", "Snakefile", "config.yaml", "pyproject.toml")
_PROJECT_FOLDERS = ("envs", "examples", "workflow")
_GENERATED = ("__pycache__", "_project", "logs", "results")
_IMPORTED_FROM = "source/src/"
# Every start of Snakemake reads the imports, and parsing all the modules would be far slower.
_IMPORT = re.compile(r"^ *(?:from (bsdelab[\w.]*) import (\([^)]*\)|.*)|import (bsdelab[\w.]*))", re.M)


def freeze_software() -> tuple[Path, Path]:
    """A zip file for the supplement, and a folder that Python runs as it would `-m bsdelab`.

    Both come from one reading of the files, so the code that is packed is the code that ran.
    """
    files = _software_files()
    mtimes = {name: file.stat().st_mtime for name, file in files.items()}
    contents = {name: file.read_bytes() for name, file in files.items()}

    def pack(target: Path) -> None:
        with ZipFile(target, "w", ZIP_DEFLATED) as archive:
            for name, content in contents.items():
                archive.writestr(name, content)

    packed = write_once(place_of("software.zip", _digests(contents)), pack, max(mtimes.values()))
    package = {name: content for name, content in contents.items() if name.startswith(_IMPORTED_FROM)}
    program = place_of("program", _digests(package))
    places = {program / name.removeprefix(_IMPORTED_FROM): name for name in package}
    places[program / "__main__.py"] = f"{_IMPORTED_FROM}bsdelab/__main__.py"
    for place, name in places.items():
        if not place.exists():
            write_bytes_once(place, contents[name], mtimes[name])
            _copy_bytecode(files[name], place)
    return packed, program


def _copy_bytecode(source: Path, copy: Path) -> None:
    """Compiling takes a second. Python takes the bytecode only if the copy has the source's time and size."""
    bytecode = Path(cache_from_source(source))
    if source.suffix == ".py" and bytecode.exists():
        write_once(Path(cache_from_source(copy)), partial(shutil.copyfile, bytecode))


def _digests(contents: Mapping[str, bytes]) -> bytes:
    return json.dumps({name: sha256(content).hexdigest() for name, content in contents.items()}).encode()


def _software_files() -> dict[str, Path]:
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


def fingerprint(program: Path, job: str) -> str:
    """A file that changes when the code of a job does, for its rule's input: Snakemake follows no imports."""
    code = code_of(program, job)
    newest = max((program / name).stat().st_mtime for name in code)
    return str(store("source.json", _digests({name: code[name].encode() for name in sorted(code)}), newest))


def code_of(program: Path, job: str) -> dict[str, str]:
    """By file: the function `job` of cli/jobs.py, and every module that it can import, however indirectly."""
    jobs = "bsdelab/cli/jobs.py"
    functions = ast.parse((program / jobs).read_text(encoding="utf-8")).body
    (function,) = (each for each in functions if isinstance(each, ast.FunctionDef) and each.name == job)
    code = {jobs: ast.unparse(function)}
    unread = [jobs]
    while unread:
        for module in _imported_by(code[unread.pop()]):
            stem = module.replace(".", "/")
            for name in (f"{stem}.py", f"{stem}/__init__.py"):
                if name not in code and name in _modules(program.absolute()):
                    code[name] = (program / name).read_text(encoding="utf-8")
                    unread.append(name)
    return code


@cache
def _modules(program: Path) -> set[str]:
    """But for the package's own `__init__`, which names the whole public interface and loads none of it."""
    return {file.relative_to(program).as_posix() for file in program.rglob("*.py")} - {"bsdelab/__init__.py"}


def _imported_by(text: str) -> Iterator[str]:
    """The modules, among other names."""
    for origin, names, module in _IMPORT.findall(text):
        yield origin or module
        yield from (f"{origin}.{name}" for name in re.findall(r"\w+", names))
