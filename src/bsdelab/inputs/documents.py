"""Validation whose errors name the file, the line, the key and the cause."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from bsdelab.errors import InputError, excerpt, unknown
from bsdelab.inputs.text import read_text
from bsdelab.inputs.yaml_tree import KeyPath, parse_yaml


class KeyFault(InputError):
    """A fault at a key, raised where the file and line are not known."""

    def __init__(self, path: KeyPath | str, cause: str) -> None:
        self.path: KeyPath = (path,) if isinstance(path, str) else path
        self.cause = cause
        super().__init__(f"{_dotted(self.path)}: {cause}")

    def __reduce__(self) -> tuple[Any, ...]:
        return KeyFault, (self.path, self.cause)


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
                raise KeyFault(str(key), unknown("key", key, fields))
        return data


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
    first = failure.errors()[0]
    path, raised = first["loc"], first.get("ctx", {}).get("error")
    if isinstance(raised, KeyFault):
        return KeyFault((*path, *raised.path), raised.cause)
    if isinstance(raised, ValueError):
        return KeyFault(path, str(raised))
    if first["type"] == "missing":
        return KeyFault(path, "this key is required")
    if first["input"] is None:
        return KeyFault(path, "no value is given")
    cause = first["msg"].replace("Input should be", "expected").replace("a valid tuple", "a list")
    return KeyFault(path, f"{cause}, not {excerpt(first['input'])}")


def read_document(path: Path, name: str | None = None) -> tuple[Any, Origin]:
    name = name or str(path)
    data, lines = parse_yaml(read_text(path, name), name)
    return data, Origin(name, lines)


def _dotted(path: KeyPath) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
