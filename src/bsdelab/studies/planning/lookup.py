"""The problems, schemes and other files that a config names, each found and read once."""

import posixpath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path

from bsdelab.errors import InputError
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.spreadsheets import csv_file
from bsdelab.inputs.tables.files import folder_of
from bsdelab.inputs.text import find_file, no_such_file, read_text
from bsdelab.problems.lookup import catalogue_names, catalogue_path, no_such_problem, read_with_origin
from bsdelab.problems.spec import ProblemSpec
from bsdelab.schemes.lookup import NAMES, builtin_name, read_scheme, scheme_file
from bsdelab.schemes.scheme import Scheme
from bsdelab.studies.layout import folded, why_not_archivable
from bsdelab.studies.planning.naming import slug
from bsdelab.studies.planning.plan import SeriesRecord


@dataclass(frozen=True)
class NamedProblem:
    name: str
    # What the resolved config calls it.
    source: str
    # None for a Problem that a script gave.
    file: Path | None
    spec: ProblemSpec
    functions: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    # The files of its tables.
    table_files: tuple[Path, ...] = ()


@dataclass(frozen=True)
class NamedScheme:
    name: str
    source: str
    file: Path | None = None
    # None for a built-in scheme, which may still need its r.
    scheme: Scheme | None = None


@dataclass(frozen=True)
class NamedText:
    """A file of outside results, or a style file."""

    name: str
    source: str
    text: str


# Finds the file that a text names in some folders, or says why there is none.
Search = Callable[[str, Sequence[Path]], Path]


class InputFiles:
    """Where the files that a config names are read. The workflow and `verify` read copies instead."""

    def __init__(self, config_folder: Path) -> None:
        self._folders = (config_folder, Path())

    def find(self, kind: str, text: str, search: Search) -> Path:
        return search(text, self._folders)

    def built_in(self, file: Path) -> Path:
        return file


def _problem_file(text: str, folders: Sequence[Path]) -> Path:
    if file := find_file(text, folders):
        return file
    raise no_such_problem(text, folders)


def _style_file(text: str, folders: Sequence[Path]) -> Path:
    """The user's, or else one of matplotlib's, which is then frozen and archived like any other."""
    if file := find_file(text, folders, (".mplstyle",)):
        return file
    # Imported here, so that a config which names no such style does not wait for matplotlib.
    from matplotlib import get_data_path

    shipped = {file.stem: file for file in sorted(Path(get_data_path(), "stylelib").glob("[!_]*.mplstyle"))}
    if text not in shipped:
        listed = f". matplotlib's own styles are {', '.join(shipped)}" * (not Path(text).suffix)
        raise KeyFault("file", no_such_file("such", text, folders) + listed)
    return shipped[text]


class InputLookup:
    """Names are unique here, so two files with one stem, or a file called logistic.yaml, stay apart."""

    def __init__(self, files: InputFiles) -> None:
        self._files = files
        self._problems: dict[str | Path, NamedProblem] = {}
        self._schemes: dict[str | Path, NamedScheme] = {}
        self._built_in = {"problems": set(catalogue_names()), "schemes": {n.casefold() for n in NAMES}}
        self._taken: dict[str, set[str]] = {"problems": set(), "schemes": set()}
        self._texts: dict[Path, NamedText] = {}
        self.user_files: dict[str, Path] = {}
        # For a problem file whose tables lie elsewhere in an archive: the new path in place of each old one.
        self.moved_tables: dict[str, dict[str, str]] = {}

    def problem(self, text: str) -> NamedProblem:
        if text not in self._problems:
            built_in = catalogue_path(text)
            file = self._files.built_in(built_in) if built_in else self._find("problems", text, _problem_file)
            if file.resolve() not in self._problems:
                tables: dict[str, Path] = {}
                text_of = partial(self._table_text, text, tables)
                spec, _ = read_with_origin(file, file.stem if built_in else None, text_of)
                name, source = (file.stem,) * 2 if built_in else self._adopt("problems", spec.name, file)
                self._problems[file.resolve()] = NamedProblem(
                    name, source, file, spec, {}, (*tables.values(),)
                )
                for written, table in tables.items():
                    self._archive_table(source, written, table)
            self._problems[text] = self._problems[file.resolve()]
        return self._problems[text]

    def _table_text(self, problem: str, found: dict[str, Path], written: str) -> tuple[str, str]:
        """Of a file that a problem names. It is entered among those `found`."""

        def search(_: str, folders: Sequence[Path]) -> Path:
            return csv_file(written, (folder_of(_problem_file(problem, folders)),))

        # That is its name in an archive. Two problems may mean two files by it, so each has its own kind.
        beside = posixpath.normpath(posixpath.join(posixpath.dirname(problem), written))
        found[written] = self._find(f"tables of {slug(problem)}", beside, search)
        return read_text(found[written], written), written

    def _archive_table(self, problem: str, written: str, file: Path) -> None:
        """Where the problem file's own path leads, if that is a free place inside its folder."""
        folder, parts = posixpath.dirname(problem), written.split("/")
        place = f"{folder}/{written}"
        is_inside = parts[-1] == file.name and all(part == slug(part) for part in parts[:-1])
        if self.user_files.get(place) == file or (is_inside and self._is_free(place)):
            self.user_files[place] = file
        else:
            place = self._archived("tables", file)
            self.moved_tables.setdefault(problem, {})[written] = posixpath.relpath(place, folder)

    def scheme(self, text: str) -> NamedScheme:
        if name := builtin_name(text):
            return NamedScheme(name, name)
        if text not in self._schemes:
            file = self._find("schemes", text, scheme_file)
            if file.resolve() not in self._schemes:
                scheme = read_scheme(file)
                name, source = self._adopt("schemes", scheme.name, file)
                self._schemes[file.resolve()] = NamedScheme(name, source, file, scheme)
            self._schemes[text] = self._schemes[file.resolve()]
        return self._schemes[text]

    def text(self, kind: str, text: str) -> NamedText:
        file = self._find(kind, text, _style_file if kind == "styles" else csv_file)
        if file.resolve() not in self._texts:
            content = read_text(file, text)
            self._texts[file.resolve()] = NamedText(file.name, self._archived(kind, file), content)
        return self._texts[file.resolve()]

    def file_stems(self, series: Sequence[SeriesRecord]) -> dict[str, dict[str, str]]:
        """For the user's problems and schemes among `series`: by each one's name, the stem of its file."""
        found: dict[str, dict[str, str]] = {}
        known: list[NamedProblem | NamedScheme] = [*self._problems.values(), *self._schemes.values()]
        for each in known:
            key = "problem" if isinstance(each, NamedProblem) else "scheme"
            if each.source in self.user_files and any(record.keys[key] == each.name for record in series):
                found.setdefault(key, {})[each.name] = Path(each.source).stem
        return found

    def add_problem(self, spec: ProblemSpec, functions: Mapping[str, Callable[..., object]]) -> str:
        """For a script's own object. Returns the text that names it."""
        if (
            not functions
            and catalogue_path(spec.name)
            and self.problem(spec.name).spec.as_data() == spec.as_data()
        ):
            return spec.name
        for text, known in self._problems.items():
            if known.file is None and (known.spec, known.functions) == (spec, functions):
                return str(text)
        name = self._free_name("problems", spec.name)
        self._problems[f"<{name}>"] = NamedProblem(name, name, None, spec, functions)
        return f"<{name}>"

    def add_scheme(self, scheme: Scheme) -> str:
        for text, known in self._schemes.items():
            if known.scheme is scheme:
                return str(text)
        name = self._free_name("schemes", scheme.name)
        self._schemes[f"<{name}>"] = NamedScheme(name, name, None, scheme)
        return f"<{name}>"

    def _find(self, kind: str, text: str, search: Search) -> Path:
        """Each file of the user's must come through here, or an edit to it would reach a running workflow."""
        file = self._files.find(kind, text, search)
        if reason := why_not_archivable(f"{kind}/{file.name}"):
            raise InputError(f"{text!r}: the supplement cannot list a file whose name {reason}; rename it")
        return file

    def _adopt(self, kind: str, wanted: str, file: Path) -> tuple[str, str]:
        """A free name for a user's file, and a free place for it in an archive."""
        return self._free_name(kind, wanted), self._archived(kind, file)

    def _free_name(self, kind: str, wanted: str) -> str:
        wanted = " ".join(wanted.split())
        taken = self._built_in[kind] | self._taken[kind]
        names = (wanted if k == 1 else f"{wanted} ({k})" for k in count(1))
        name = next(name for name in names if name.casefold() not in taken)
        self._taken[kind].add(name.casefold())
        return name

    def _archived(self, kind: str, file: Path) -> str:
        sources = (f"inputs/{kind}/{'' if k == 1 else f'{k}/'}{file.name}" for k in count(1))
        source = next(filter(self._is_free, sources))
        self.user_files[source] = file
        return source

    def _is_free(self, place: str) -> bool:
        """Whether no file is there, nor in the way of its folders, nor inside it."""
        ours, used = f"{folded(place)}/", (f"{folded(source)}/" for source in self.user_files)
        return not any(ours.startswith(theirs) or theirs.startswith(ours) for theirs in used)
