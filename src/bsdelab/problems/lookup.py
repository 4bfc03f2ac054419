"""From a catalogue name or a problem file to a ProblemSpec."""

from pathlib import Path

from bsdelab.errors import unknown
from bsdelab.inputs.documents import KeyFault, Origin, read_document
from bsdelab.inputs.text import is_file
from bsdelab.locations import CATALOGUE
from bsdelab.problems.spec import ProblemSpec


def catalogue_names() -> list[str]:
    return sorted(path.stem for path in CATALOGUE.glob("*.yaml"))


def catalogue_path(text: str) -> Path | None:
    name = text.strip().casefold().replace("_", "-")
    return CATALOGUE / f"{name}.yaml" if name in catalogue_names() else None


def read_with_origin(path: Path, shown_as: str | None = None) -> tuple[ProblemSpec, Origin]:
    data, origin = read_document(path, shown_as)
    if isinstance(data, dict) and data.get("name") is None:
        data["name"] = path.stem
    return origin.validate(ProblemSpec, data), origin


def read_spec(path: Path, shown_as: str | None = None) -> ProblemSpec:
    return read_with_origin(path, shown_as)[0]


def find_spec(given: str | Path) -> tuple[ProblemSpec, Origin]:
    if isinstance(given, str) and (path := catalogue_path(given)):
        return read_with_origin(path, path.stem)
    if is_file(Path(given)):
        return read_with_origin(Path(given))
    raise no_such_problem(str(given))


def no_such_problem(text: str) -> KeyFault:
    if Path(text).suffix or "/" in text:
        return KeyFault("problem", f"there is no problem file {text!r}")
    return KeyFault(
        "problem", unknown("problem", text, catalogue_names()) + " A problem file's path also works."
    )
