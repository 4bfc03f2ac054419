"""Validation whose errors name the file, the line, the key and the cause."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import wraps
from inspect import signature
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from bsdelab.errors import InputError, excerpt, nearest, unknown
from bsdelab.inputs.text import read_text
from bsdelab.inputs.yaml_tree import KeyPath, parse_yaml


class KeyFault(InputError):
    """A fault at a key, raised where the file and line are not known."""

    def __init__(self, path: KeyPath | str, cause: str) -> None:
        self.path: KeyPath = (path,) if isinstance(path, str) else path
        self.cause = cause
        super().__init__(f"{_dotted(self.path)}: {cause}")

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle finds a class by its name, which this one shares.
        return _key_fault, (self.path, self.cause)


def _key_fault(path: KeyPath, cause: str) -> KeyFault:
    return KeyFault(path, cause)


# A user knows one kind of error, so a traceback shows that name, whichever call the fault leaves by.
KeyFault.__name__ = KeyFault.__qualname__ = InputError.__name__
KeyFault.__module__ = InputError.__module__


class Model(BaseModel):
    """A mapping with a fixed set of keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        if isinstance(data, cls):
            return data
        fields = cls.model_fields
        if not isinstance(data, dict):
            raise ValueError(f"expected 'key: value' pairs ({', '.join(fields)}), not {excerpt(data)}")
        for key in data:
            if key not in fields:
                raise KeyFault(str(key), cls.on_unknown_key(key, data))
        return data

    @classmethod
    def on_unknown_key(cls, key: object, data: Mapping[str, Any]) -> str:
        """The message for a key that is none of the model's, among the keys of `data`."""
        advice = cls.advice_on_key(str(key), data)
        if advice is None:
            return unknown("key", key, cls.model_fields)
        return f"unknown key {excerpt(key)}: {advice}. Valid: {', '.join(cls.model_fields)}."

    @classmethod
    def advice_on_key(cls, key: str, data: Mapping[str, Any]) -> str | None:
        """What to write for a key that is no slip of the pen, but another name or in the wrong place."""
        return None


_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def keywords_of(
    model: type[Model],
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Gives a function whose keywords are the keys of a file the same errors as that file, not TypeError."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(function)
        def checked(*positional: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            for key in keywords:
                if key not in model.model_fields:
                    raise KeyFault(key, model.on_unknown_key(key, keywords))
            for key, described in model.model_fields.items():
                if described.is_required() and key not in keywords:
                    raise KeyFault(key, "this key is required")
            return function(*positional, **keywords)

        return checked

    return decorate


def own_keywords(
    advice: Callable[[str], str | None],
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """The same for a function that no file mirrors. `advice` is for a keyword that is no slip of the pen."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        names = list(signature(function).parameters)

        @wraps(function)
        def checked(*positional: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
            for key in keywords:
                if key not in names:
                    hint = advice(key)
                    if hint is None and nearest(key, names) is None:
                        hint = f"a problem's parameter goes in parameters={{{key!r}: ...}}"
                    cause = f"unknown keyword {excerpt(key)}: {hint}. Valid: {', '.join(names)}."
                    raise KeyFault(key, cause if hint else unknown("keyword", key, names))
            return function(*positional, **keywords)

        return checked

    return decorate


def advice_from(other_names: Mapping[str, str], key: str) -> str | None:
    """Each key of `other_names` lists the names that its advice is for, in lower case and with spaces."""
    return next((advice for names, advice in other_names.items() if key.casefold() in names.split()), None)


def is_named_in(name: str, data: Mapping[str, Any]) -> bool:
    """Whether a formula among the values of `data` uses `name`, which is then a parameter out of place."""
    others = [value for key, value in data.items() if key not in (name, "name", "description", "parameters")]
    return any(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", text) for text in _texts(others))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Origin:
    """Where values came from: a file and its lines, or nothing for Python arguments."""

    name: str = ""
    lines: dict[KeyPath, int] = field(default_factory=dict)

    def error(self, path: KeyPath, cause: str) -> InputError:
        place = self.name
        for length in range(len(path), 0, -1):
            if path[:length] in self.lines:
                place += f", line {self.lines[path[:length]]}"
                break
        return InputError(": ".join(part for part in (place, _dotted(path), cause) if part))

    def validate(self, model: type[M], data: Any, at: KeyPath = ()) -> M:
        try:
            return model.model_validate(data)
        except ValidationError as failure:
            fault = first_fault(failure)
            raise self.error((*at, *fault.path), fault.cause) from None


def first_fault(failure: ValidationError) -> KeyFault:
    return all_faults(failure)[0]


def all_faults(failure: ValidationError) -> list[KeyFault]:
    return [_as_fault(detail) for detail in failure.errors()]


def _as_fault(detail: ErrorDetails) -> KeyFault:
    path, raised = detail["loc"], detail.get("ctx", {}).get("error")
    if isinstance(raised, KeyFault):
        return KeyFault((*path, *raised.path), raised.cause)
    if isinstance(raised, ValueError):
        return KeyFault(path, str(raised))
    if detail["type"] == "missing":
        return KeyFault(path, "this key is required")
    if detail["input"] is None:
        return KeyFault(path, "no value is given")
    cause = detail["msg"].replace("Input should be", "expected").replace("a valid tuple", "a list")
    return KeyFault(path, f"{cause}, not {excerpt(detail['input'])}")


def read_document(path: Path, name: str | None = None) -> tuple[Any, Origin]:
    name = name or str(path)
    data, lines = parse_yaml(read_text(path, name), name)
    return data, Origin(name, lines)


def _dotted(path: KeyPath) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
