"""Every fault of a config in one go: each is noted, and what is sound around it is checked further."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

from pydantic import ValidationError

from bsdelab.errors import InputError, listing
from bsdelab.inputs.documents import KeyFault, Origin, all_faults
from bsdelab.inputs.lists import as_range
from bsdelab.inputs.values import to_list, to_number
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.studies import layout
from bsdelab.studies.planning.config import Config

# These keep the place of a faulty item, so that the later ones keep their numbers.
_STAND_INS = {"series": {}, "claims": {"statement": "", "quantity": "order", "equals": 0}}


class Faults:
    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self._messages: dict[str, None] = {}
        # The parts that did not validate, and so are not as the user meant them.
        self.unread: list[KeyPath] = []

    def add(self, path: KeyPath, cause: str) -> None:
        self._messages[str(self.origin.error(path, cause))] = None

    @contextmanager
    def noted_at(self, place: KeyPath) -> Iterator[None]:
        try:
            yield
        except KeyFault as fault:
            self.add((*place, *fault.path), fault.cause)
        except InputError as error:
            self._messages[str(error)] = None

    def is_unread(self, place: KeyPath) -> bool:
        return any(path[: len(place)] == place for path in self.unread)

    def __bool__(self) -> bool:
        return bool(self._messages)

    def raise_any(self) -> None:
        messages = list(self._messages)
        if len(messages) > 1:
            raise InputError(listing(f"{len(messages):,} faults", messages))
        if messages:
            raise InputError(messages[0])


def sound_part(written: object, faults: Faults) -> Config:
    """The config without the studies, series and claims that do not validate."""
    data: Any = deepcopy(written)
    misspelt: list[KeyPath] = []
    while True:
        try:
            config = Config.model_validate(data)
            if not faults.unread:
                break
            found = []
        except ValidationError as failure:
            found = all_faults(failure)
        # An unknown key hides the other faults of its mapping, so those keys go first.
        unknown = [fault for fault in found if _is_unknown_key(fault, data)]
        for fault in unknown or found:
            faults.unread.append(fault.path)
            if not _follows_from(misspelt, fault):
                faults.add(_as_written(fault.path, written), fault.cause)
        if not unknown:
            config = Config.model_validate(_without(faults.unread, data))
            break
        for fault in unknown:
            _at(fault.path[:-1], data).pop(fault.path[-1], None)
            misspelt.append(fault.path[:-1])
    if isinstance(written, dict) and isinstance(written.get("studies"), dict):
        _check_names(list(written["studies"]), faults)
    return config


def named_inputs(written: object) -> Iterator[tuple[KeyPath, str, str]]:
    """The place, key and text of each problem and scheme that is named, however faulty the rest is."""
    studies = _at(("studies",), written)
    for name, study in studies.items() if isinstance(studies, dict) else ():
        for place, runs in _with_its_series(study):
            for key in ("problem", "scheme"):
                texts = (text for text in to_list(_at((key,), runs)) if isinstance(text, str))
                yield from ((("studies", name, *place), key, text) for text in texts)


def differences(study: str, written: object) -> Iterator[str]:
    """A warning for each value such as 1-3, which is -2 and was more likely meant as a range."""
    for place, runs in _with_its_series(_at(("studies", study), written)):
        paths: list[KeyPath] = [(key,) for key in ("n", "r", "K", "T", "x0", "tol", "grading")]
        for key in ("parameters", "scheme_parameters"):
            paths += [(key, name) for name in named] if isinstance(named := _at((key,), runs), dict) else []
        for path in paths:
            for text in to_list(_at(path, runs)):
                if isinstance(text, str) and (advice := as_range(text)):
                    cause = f"{text!r} is the one number {to_number(text):g}; for a sweep, {advice}"
                    yield str(KeyFault((*place, *path), cause))


def _with_its_series(study: object) -> Iterator[tuple[KeyPath, object]]:
    """A study as it was written, and then each entry of its `series`, with their places in the study."""
    yield (), study
    for index, entry in enumerate(to_list(_at(("series",), study))):
        yield ("series", index), entry


def _is_unknown_key(fault: KeyFault, data: object) -> bool:
    mapping = _at(fault.path[:-1], data)
    return fault.cause.startswith("unknown key") and isinstance(mapping, dict) and fault.path[-1] in mapping


def _follows_from(misspelt: list[KeyPath], fault: KeyFault) -> bool:
    """A mapping that has lost a misspelt key is bound to look incomplete."""
    return fault.path in misspelt or (fault.path[:-1] in misspelt and fault.cause == "this key is required")


def _without(paths: list[KeyPath], data: object) -> dict[str, object]:
    """Nothing is made of a faulty config, so its front matter can go too."""
    given = _at(("studies",), data)
    studies = dict(given) if isinstance(given, dict) else {}
    for path in paths:
        match path:
            case ("studies", name, "series" | "claims" as key, int(index), *_) if name in studies:
                items = to_list(studies[name][key])
                items[index] = _STAND_INS[str(key)]
                studies[name] = studies[name] | {key: items}
            case ("studies", name, "figure" | "claims" as key, *_) if name in studies:
                studies[name] = {other: value for other, value in studies[name].items() if other != key}
            case ("studies", name, *_):
                studies.pop(name, None)
    return {"studies": studies}


def _check_names(names: list[str], faults: Faults) -> None:
    if not names:
        faults.add(("studies",), "there is no study")
    taken = {layout.folded(name): name for name in layout.TAKEN_NAMES}
    for name in names:
        if not layout.is_study_name(name):
            faults.add(
                ("studies", name),
                f"a study's name is that of its folder: up to {layout.NAME_BYTES} bytes of letters and "
                "digits, with spaces, '.', '-' or '_' between them. Any text can go in figure.title",
            )
        elif layout.folded(name) in taken:
            faults.add(("studies", name), f"would overwrite {taken[layout.folded(name)]} in results/")
        taken[layout.folded(name)] = name


def _at(path: KeyPath, data: object) -> Any:
    for part in _as_written(path, data):
        data = _child(data, part)
    return data


def _as_written(path: KeyPath, data: object) -> KeyPath:
    """The path without the index that validation adds where one value stood for a list."""
    written: list[str | int] = []
    for part in path:
        if isinstance(part, str) or isinstance(data, list):
            written.append(part)
            data = _child(data, part)
    return tuple(written)


def _child(data: object, part: str | int) -> object:
    children = dict(enumerate(data)) if isinstance(data, list) else data
    return children.get(part) if isinstance(children, dict) else None
