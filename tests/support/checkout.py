"""A copy of the project in which a test may edit the source and run the real workflow."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from bsdelab.cli.verify import verify
from bsdelab.locations import PROJECT

_COPIED = ("src", "workflow", "envs", "examples", "Snakefile", "config.yaml", "pyproject.toml", "README.md")
_COPIED += ("profiles", "LICENSE", "CITATION.cff", "Makefile")


@dataclass
class Outcome:
    returncode: int
    output: str

    @property
    def jobs(self) -> Counter:
        """From the table that Snakemake prints before it starts."""
        table = re.search(r"Job stats:\n.*\n.*\n((?:\w+ +\d+\n)+)", self.output)
        counts = {rule: int(count) for rule, count in map(str.split, table[1].splitlines())} if table else {}
        return Counter({rule: count for rule, count in counts.items() if rule not in ("all", "total")})


class Checkout:
    def __init__(self, folder: Path, config: str) -> None:
        self.folder = folder
        folder.mkdir(parents=True)
        for name in _COPIED:
            (shutil.copytree if (PROJECT / name).is_dir() else shutil.copy2)(PROJECT / name, folder / name)
        self.write("config.yaml", config)

    def write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text, encoding="utf-8")

    def edit(self, name: str, old: str, new: str) -> None:
        text = (self.folder / name).read_text(encoding="utf-8")
        assert old in text
        self.write(name, text.replace(old, new, 1))

    def run(self, *arguments: str, succeeds: bool = True, **environment: str) -> Outcome:
        finished = subprocess.run(
            [sys.executable, "-m", "snakemake", "--cores", "2", *arguments],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.folder / "src")} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            # Its own process group, so that killing the workflow kills nothing else.
            start_new_session=True,
        )
        assert (finished.returncode == 0) == succeeds, finished.stdout
        assert "Traceback" not in finished.stdout, finished.stdout
        return Outcome(finished.returncode, finished.stdout)

    def unpacked(self) -> Path:
        """The payload of the supplement, once `bsdelab verify --recompute` has passed it."""
        verify(archive := self.folder / "results" / "supplement.zip", recompute=True)
        shutil.unpack_archive(archive, folder := tempfile.mkdtemp(dir=self.folder.parent))
        return Path(folder, "supplement", "data")

    def stamps(self, pattern: str) -> dict[str, int]:
        files = (self.folder / "results").glob(pattern)
        return {str(file.relative_to(self.folder)): file.stat().st_mtime_ns for file in files}
