"""Text files as people save them."""

import codecs
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from bsdelab import limits
from bsdelab.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")
# Western text has at most this many accented letters in a row; more are another script.
_ACCENTS_IN_A_ROW = 3


def read_bytes(path: Path, name: str) -> bytes:
    """`name` is what messages call the file."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{name}: not a regular file")
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"{name}: larger than the limit of {limits.FILE_BYTES:,} bytes")
    return raw


def read_text(path: Path, name: str) -> str:
    """The file's text with Unix line ends."""
    raw = read_bytes(path, name)
    encoding = _evident_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else _from_code_page(raw, name)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"{name}: not a text file in a known encoding; save it as UTF-8")
    # Ctrl-Z ends files from some DOS tools.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw:
        return "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    return "utf-8" if _is_utf8(raw) else None


def _is_utf8(raw: bytes) -> bool:
    return raw.decode(errors="ignore").encode() == raw


def _from_code_page(raw: bytes, name: str) -> str:
    """Windows-1252, or a mixture of it and UTF-8. A comment may be in any code page."""
    for number, line in enumerate(raw.splitlines(), start=1):
        for run in _NOT_ASCII.findall(re.split(rb"(?:^|\s)#", line)[0]):
            # Western text has an accent here and there; whole words of such bytes are another script.
            if not _is_utf8(run) and (len(run) > _ACCENTS_IN_A_ROW or "\ufffd" in _western(run)):
                raise InputError(f"{name}, line {number}: text in an unknown code page; save it as UTF-8")
    return _NOT_ASCII.sub(lambda run: run[0] if _is_utf8(run[0]) else _western(run[0]).encode(), raw).decode()


def _western(raw: bytes) -> str:
    return raw.decode("cp1252", errors="replace")


def is_file(path: Path) -> bool:
    """Like Path.is_file, for text that may be no legal path at all."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def find_file(
    text: str, folders: Sequence[Path] = (Path(),), endings: Sequence[str] = (".yaml", ".yml")
) -> Path | None:
    """The file that `text` names in the first of `folders` that has it, with or without its ending."""
    spellings = (text, text.replace("\\", "/"))
    for suffixes in (("",), endings):
        for folder, spelling in product(folders, spellings):
            found = [path for suffix in suffixes if is_file(path := folder / (spelling + suffix))]
            if len(found) > 1:
                raise InputError(f"{text!r} may be {found[0].name} or {found[1].name}; write the whole name")
            if found:
                return found[0]
    return None


def no_such_file(kind: str, text: str, folders: Sequence[Path] = (Path(),)) -> str:
    """Names a file that differs only in its ending, as one that an editor saved as put.yaml.txt."""
    stem = re.sub(r"\.\w+$", "", text)
    spellings = [f"{text}.txt", *(stem + suffix for suffix in (".yaml", ".yml", ".yaml.txt", ".txt", ".csv"))]
    found = [spelling for spelling in spellings if any(is_file(folder / spelling) for folder in folders)]
    return f"there is no {kind} file {text!r}" + (f". Did you mean {found[0]!r}?" if found else "")
