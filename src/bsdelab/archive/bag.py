"""A BagIt bag in a zip file: written the same byte for byte, and read as untrusted data.

The `bagit` package works on folders only, in place, and dates each bag.
"""

import hashlib
import io
import lzma
import re
import shutil
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, ZipInfo

from bsdelab import limits
from bsdelab.errors import InputError, listing
from bsdelab.studies.layout import why_not_archivable

PAYLOAD = "data/"
_ROOT = "supplement/"
# The four tag files have the names that the BagIt format gives them.
_DECLARATION = "bagit.txt"
_INFO = "bag-info.txt"
_MANIFEST = "manifest-sha256.txt"
_TAG_MANIFEST = "tagmanifest-sha256.txt"
# Validators disagree about a "%" in a file's name under version 1.0, and agree under this one.
_DECLARATION_TEXT = "BagIt-Version: 0.97\nTag-File-Character-Encoding: UTF-8\n"

# The zip's comment is the SHA-256 of all bytes before it. It covers the zip's own headers,
# which no manifest can.
_SEAL_BYTES = 64
# A zip file ends with a record that starts with this signature, and then with its comment.
_END_RECORD = b"PK\x05\x06"
# The zip format fixes the length of its end record, without the comment.
_END_RECORD_BYTES = 22
# Files are read in blocks of this size, so that a large run file is never held in memory.
_BLOCK_BYTES = 1 << 20
# This bit of a zip member's flags says that its name is in UTF-8.
_UTF8_FLAG = 0x800
# What macOS and Windows add to a folder by themselves.
_SYSTEM_FILES = re.compile(
    r"(^|/)(__MACOSX/|\.(Spotlight-V100|Trashes|fseventsd)/|\$RECYCLE\.BIN/)"
    r"|(^|/)(\._[^/]*|\.DS_Store|Icon\r|(eh)?Thumbs\.db|desktop\.ini|[^/]*Zone\.Identifier)$",
    re.IGNORECASE,
)
# What zipfile raises for damaged headers, flags and streams.
_DAMAGE = (BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError, OverflowError)


def check_names(names: Iterable[str]) -> None:
    for name in names:
        if reason := why_not_archivable(name):
            raise InputError(f"{name!r}: a bag cannot list a name that {reason}; rename the file")


def write_bag(target: Path, payload: Mapping[str, Path | str | bytes], info: Mapping[str, str]) -> None:
    """`payload` maps each name under data/ to the file to copy, or to its content."""
    check_names(payload)
    with ZipFile(target, "w") as archive:
        files = {PAYLOAD + name: _add(archive, PAYLOAD + name, payload[name]) for name in sorted(payload)}
        oxum = f"{sum(member.file_size for member in archive.infolist())}.{len(files)}"
        fields = {**info, "Payload-Oxum": oxum}
        tags = {
            _DECLARATION: _DECLARATION_TEXT,
            _INFO: "".join(f"{label}: {' '.join(value.split())}\n" for label, value in fields.items()),
            _MANIFEST: _manifest(files),
        }
        _add(archive, _TAG_MANIFEST, _manifest({name: _add(archive, name, tags[name]) for name in tags}))
        archive.comment = bytes(_SEAL_BYTES)
    with target.open("r+b") as file:
        file.write(_seal_of(file))


def _add(archive: ZipFile, name: str, content: Path | str | bytes) -> str:
    content = content.encode() if isinstance(content, str) else content
    member = ZipInfo(_ROOT + name, date_time=(1980, 1, 1, 0, 0, 0))
    member.compress_type, member.create_system, member.external_attr = ZIP_DEFLATED, 3, 0o100644 << 16
    digest = hashlib.sha256()
    with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as source:
        # Known in advance, the size lets zipfile choose 64-bit headers for a large file.
        member.file_size = source.seek(0, io.SEEK_END)
        source.seek(0)
        with archive.open(member, "w") as stored:
            while block := source.read(_BLOCK_BYTES):
                digest.update(block)
                stored.write(block)
    return digest.hexdigest()


def _manifest(digests: Mapping[str, str]) -> str:
    return "".join(f"{digest}  {name}\n" for name, digest in digests.items())


def _seal_of(file: IO[bytes]) -> bytes:
    """Leaves the file at the place of the seal."""
    remaining, digest = file.seek(-_SEAL_BYTES, io.SEEK_END), hashlib.sha256()
    file.seek(0)
    while block := file.read(min(_BLOCK_BYTES, remaining)):
        digest.update(block)
        remaining -= len(block)
    return digest.hexdigest().encode()


class Unreadable(InputError):
    """A file of a bag that is missing, too large or cannot be unpacked."""


def _name_of(member: ZipInfo) -> str:
    """macOS zips names as UTF-8 without saying so."""
    if not member.flag_bits & _UTF8_FLAG:
        with suppress(UnicodeError):
            return member.filename.encode("cp437").decode()
    return member.filename


class Bag:
    """A zipped or unpacked bag. Names are relative to its root, and never become paths on disk."""

    def __init__(self, path: Path, archive: ZipFile | None) -> None:
        self.path, self._archive = path, archive
        found: list[tuple[str, ZipInfo | Path]]
        if archive:
            found = [(_name_of(each), each) for each in archive.infolist() if not each.filename.endswith("/")]
        else:
            files = (file for file in path.rglob("*") if file.is_file() and not file.is_symlink())
            found = [(file.relative_to(path).as_posix(), file) for file in files]
        roots = [
            match[1] or ""
            for name, _ in found
            if (match := re.fullmatch(r"([^/]+/)?(?:bagit|manifest-sha256)\.txt", name))
        ]
        if not roots:
            raise InputError(f"{path}: not a supplement: it has no {_DECLARATION}")
        root = min(roots, key=len)
        named = [(name[len(root) :] if name.startswith(root) else f"../{name}", at) for name, at in found]
        self._members = dict(named)
        self._repeated = [name for name, count in Counter(name for name, _ in named).items() if count > 1]
        # What another operating system did, which is no damage.
        self.remarks: list[str] = []
        with suppress(Unreadable):
            self._undo_other_systems(self._listed(_MANIFEST).keys() | self._listed(_TAG_MANIFEST).keys())

    def _undo_other_systems(self, listed: set[str]) -> None:
        missing = {unicodedata.normalize("NFC", name): name for name in listed - self._members.keys()}
        respelt, added = [], []
        for name in sorted(self._members.keys() - listed):
            if own := missing.pop(unicodedata.normalize("NFC", name), None):
                self._members[own] = self._members.pop(name)
                respelt.append(own)
            elif _SYSTEM_FILES.search(name):
                del self._members[name]
                added.append(name)
        if respelt:
            self.remarks.append(
                listing("Found under another Unicode form of their names, as macOS writes", respelt)
            )
        if added:
            self.remarks.append(listing("Not read, since macOS or Windows added them", added))

    @property
    def names(self) -> list[str]:
        return sorted(self._members)

    def text(self, name: str) -> str:
        with self._open(name, limits.ARCHIVED_TEXT_BYTES) as file:
            return file.read().decode()

    def copy(self, name: str, target: Path, limit: int = limits.ARCHIVED_FILE_BYTES) -> Path:
        with target.open("wb") as copy, self._open(name, limit) as file:
            shutil.copyfileobj(file, copy)
        return target

    def info(self) -> dict[str, str]:
        pairs = (line.partition(":") for line in self.text(_INFO).splitlines())
        return {label: value.strip() for label, _, value in pairs}

    def damage(self) -> list[str]:
        """One line for each file that is changed, missing or extra."""
        faults = [f"{name}: stored twice" for name in self._repeated]
        try:
            expected = self._listed(_MANIFEST) | self._listed(_TAG_MANIFEST)
        except Unreadable as error:
            return [*faults, str(error)]
        for name in sorted((expected.keys() | self._members.keys()) - {_TAG_MANIFEST}):
            try:
                if name not in expected:
                    faults.append(f"{name}: not in the manifest")
                elif self._digest(name) != expected[name]:
                    faults.append(f"{name}: its checksum differs from the manifest's")
            except Unreadable as error:
                faults.append(str(error))
        if not faults and self._seal_is_broken():
            faults.append(f"{self.path.name}: every file matches its checksum, but the zip file was changed")
        return faults

    def _listed(self, manifest: str) -> dict[str, str]:
        digests = {}
        for number, line in enumerate(self.text(manifest).splitlines(), start=1):
            if not (entry := re.fullmatch(r"([0-9a-fA-F]{64})[ \t]+(.+)", line)):
                raise Unreadable(f"{manifest}: line {number} is not a checksum and a name")
            digests[entry[2]] = entry[1].lower()
        return digests

    def _digest(self, name: str) -> str:
        digest = hashlib.sha256()
        with self._open(name, limits.ARCHIVED_FILE_BYTES) as file:
            while block := file.read(_BLOCK_BYTES):
                digest.update(block)
        return digest.hexdigest()

    def _seal_is_broken(self) -> bool:
        """A bag that another tool has zipped again has no seal to break."""
        if not self._archive:
            return False
        with self.path.open("rb") as file:
            file.seek(-_SEAL_BYTES - _END_RECORD_BYTES, io.SEEK_END)
            return file.read(len(_END_RECORD)) == _END_RECORD and _seal_of(file) != file.read()

    @contextmanager
    def _open(self, name: str, limit: int) -> Iterator[IO[bytes]]:
        if name not in self._members:
            raise Unreadable(f"{name}: missing")
        member = self._members[name]
        if (member.stat().st_size if isinstance(member, Path) else member.file_size) > limit:
            raise Unreadable(f"{name}: larger than the limit of {limit:,} bytes")
        try:
            if isinstance(member, Path):
                file: IO[bytes] = member.open("rb")
            else:
                assert self._archive
                file = self._archive.open(member)
            with file:
                yield file
        except _DAMAGE as error:
            raise Unreadable(f"{name}: cannot be read: {error}") from None


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    if path.is_dir():
        yield Bag(path, None)
        return
    with path.open("rb") as file:
        try:
            archive = ZipFile(file)
        except _DAMAGE as error:
            raise InputError(f"{path}: damaged, cut short or not a zip file: {error}") from None
        with archive:
            yield Bag(path, archive)
