"""Files that never change, under .snakemake/. A path follows from its content, so it is a fit input.

A rule that takes one runs again when the content differs, and not when a folder moves or a file is touched.
"""

import os
import time
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

STORE = Path(".snakemake", "bsdelab")


def place_of(name: str, key: bytes) -> Path:
    return STORE / sha256(key).hexdigest()[:20] / name


def store(name: str, content: bytes | str, mtime: float | None = None) -> Path:
    """`mtime` is that of the content's source, or losing .snakemake/ would make every result look stale."""
    data = content.encode() if isinstance(content, str) else content
    return write_bytes_once(place_of(name, data), data, mtime)


def write_bytes_once(file: Path, content: bytes, mtime: float | None) -> Path:
    return write_once(file, lambda partial: partial.write_bytes(content), mtime)


def write_once(file: Path, write: Callable[[Path], object], mtime: float | None = None) -> Path:
    """Cluster jobs parse the Snakefile side by side, and none may find half a file."""
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_name(f".{uuid4().hex}.partial")
        write(partial)
        if mtime is not None and mtime < time.time():
            os.utime(partial, (mtime, mtime))
        partial.replace(file)
    return file
