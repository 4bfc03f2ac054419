"""From a catalogue name or a problem file to a ProblemSpec."""

from collections.abc import Sequence
from pathlib import Path

from bsdelab.errors import unknown
from bsdelab.inputs.documents import KeyFault, Origin, read_document
from bsdelab.inputs.tables.files import TextOf, beside, folder_of, with_files_read
from bsdelab.inputs.text import find_file, no_such_file
from bsdelab.locations import CATALOGUE
from bsdelab.problems.spec import ProblemSpec


def catalogue_names() -> list[str]:
    return sorted(path.stem for path in CATALOGUE.glob("*.yaml"))


def catalogue_path(text: str) -> Path | None:
    name = text.strip().casefold().replace("_", "-")
    return CATALOGUE / f"{name}.yaml" if name in catalogue_names() else None


def read_with_origin(
    path: Path, shown_as: str | None = None, text_of: TextOf | None = None
) -> tuple[ProblemSpec, Origin]:
    """`text_of` reads the tables' files, if they are not beside this one."""
    data, origin = read_document(path, shown_as)
    if isinstance(data, dict) and data.get("name") is None:
        data["name"] = path.stem
    data = with_files_read(data, origin, text_of or beside(folder_of(path)))
    return origin.validate(ProblemSpec, data), origin


def find_spec(given: str | Path) -> tuple[ProblemSpec, Origin]:
    if isinstance(given, str) and (path := catalogue_path(given)):
        return read_with_origin(path, path.stem)
    if path := find_file(str(given)):
        return read_with_origin(path)
    raise no_such_problem(str(given))


def no_such_problem(text: str, folders: Sequence[Path] = (Path(),)) -> KeyFault:
    missing = no_such_file("problem", text, folders)
    if not missing.endswith("?") and (built_in := catalogue_path(Path(text).stem)):
        missing += f". For the catalogue's problem, write {built_in.stem}"
    if Path(text).suffix or "/" in text or missing.endswith("?"):
        return KeyFault("problem", missing)
    return KeyFault(
        "problem", unknown("problem", text, catalogue_names()) + " A problem file's path also works."
    )
