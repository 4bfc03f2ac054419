"""A supplement whose checksums hold, opened for reading."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from bsdelab.archive.bag import PAYLOAD, Bag, open_bag
from bsdelab.errors import InputError, excerpt, listing
from bsdelab.inputs.yaml_tree import parse_yaml
from bsdelab.runs.files import RunSummary, read_summary
from bsdelab.studies import layout
from bsdelab.studies.analysis.results import StudyResults, read_results, read_times
from bsdelab.version import ARCHIVE_FORMAT, __version__

CONFIG = "config.yaml"
RESULTS = f"{PAYLOAD}{layout.RESULTS}"
SOFTWARE = f"bsdelab {__version__}"
# Under this label, bag-info.txt names the release that wrote the supplement.
SOFTWARE_LABEL = "Bag-Software-Agent"
# Under this label, bag-info.txt gives the version of the supplement's format.
FORMAT_LABEL = "Bsdelab-Archive-Format"

_Read = TypeVar("_Read")


class Supplement:
    def __init__(self, bag: Bag, scratch: Path) -> None:
        self.bag, self.scratch = bag, scratch
        info = bag.info()
        version = info.get(FORMAT_LABEL, "")
        if not re.fullmatch(r"[0-9]{1,9}", version):
            raise InputError(f"{bag.path}: a sound bag, but not a supplement that bsdelab made")
        if int(version) > ARCHIVE_FORMAT:
            raise InputError(f"{bag.path}: written in format {version}, which needs a later bsdelab")
        self.made_by = info.get(SOFTWARE_LABEL, "")
        # Another version may choose other grids or word its tables differently, and be right too.
        self.is_same_version = self.made_by == SOFTWARE
        self._summaries: dict[str, RunSummary] = {}

    @cached_property
    def runs(self) -> list[str]:
        collected = {f"{RESULTS}/{study}/{layout.RUNS_FILE}" for study in self.studies}
        datasets = (
            name for name in self.bag.names if name.startswith(f"{RESULTS}/") and name.endswith(".nc")
        )
        return [name for name in datasets if name not in collected]

    @cached_property
    def studies(self) -> list[str]:
        """In the config's order. Each is safe as the name of a folder."""
        name = PAYLOAD + CONFIG
        config, _ = parse_yaml(self.bag.text(name), name)
        studies = config.get("studies") if isinstance(config, dict) else None
        if not isinstance(studies, dict):
            raise InputError(f"{name}: it has no studies")
        for study in studies:
            if not layout.is_study_name(study):
                raise InputError(f"{name}: {excerpt(study)} is not the name of a study")
        return list(studies)

    def results(self, study: str) -> StudyResults:
        results = self.read(f"{RESULTS}/{study}/{layout.RUNS_FILE}", read_results)
        if not results.study.is_timed:
            return results
        return self.read(f"{RESULTS}/{study}/{layout.TIMES}", lambda file: read_times(results, file))

    def summary(self, name: str) -> RunSummary:
        if name not in self._summaries:
            self._summaries[name] = self.read(name, read_summary)
        return self._summaries[name]

    def read(self, name: str, reader: Callable[[Path], _Read]) -> _Read:
        """The netCDF library wants a file on disk. Messages still name the one in the bag."""
        copy = self.scratch / "unpacked.nc"
        try:
            return reader(self.bag.copy(name, copy))
        except InputError as error:
            raise InputError(str(error).replace(str(copy), name)) from None
        finally:
            copy.unlink(missing_ok=True)


@contextmanager
def open_supplement(path: Path) -> Iterator[Supplement]:
    with open_bag(path) as bag, TemporaryDirectory() as scratch:
        if faults := bag.damage():
            raise InputError(listing(f"{path} is damaged", faults))
        yield Supplement(bag, Path(scratch))
