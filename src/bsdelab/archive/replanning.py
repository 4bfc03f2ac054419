"""A supplement's own config, planned again, and whether its runs and claims are those of that plan."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path, PurePosixPath
from tempfile import mkdtemp

from bsdelab import limits
from bsdelab.archive.bag import PAYLOAD
from bsdelab.archive.findings import Findings
from bsdelab.archive.supplement import CONFIG, Supplement
from bsdelab.errors import InputError, excerpt
from bsdelab.inputs.documents import Origin
from bsdelab.inputs.yaml_tree import parse_yaml
from bsdelab.locations import PACKAGE
from bsdelab.runs.files import RunSummary
from bsdelab.studies import layout
from bsdelab.studies.analysis.identity import check_belongs, task_of
from bsdelab.studies.planning.expansion import expand
from bsdelab.studies.planning.faults import Faults
from bsdelab.studies.planning.lookup import InputFiles, Search
from bsdelab.studies.planning.plan import Plan, StudyPlan, StudyRecord, Task
from bsdelab.studies.solving import as_reference


class _ArchivedFiles(InputFiles):
    """A config from a stranger reaches no file outside its bag."""

    def __init__(self, supplement: Supplement) -> None:
        self._supplement, self._names = supplement, set(supplement.bag.names)
        self._copies: dict[str, Path] = {}

    def find(self, kind: str, text: str, search: Search) -> Path:
        if PAYLOAD + text not in self._names or PurePosixPath(text).name in ("", ".."):
            raise InputError(f"{CONFIG} names {excerpt(text)}, which is not in the supplement")
        if text not in self._copies:
            copy = Path(mkdtemp(dir=self._supplement.scratch), PurePosixPath(text).name)
            self._copies[text] = self._supplement.bag.copy(PAYLOAD + text, copy, limits.FILE_BYTES)
        return self._copies[text]

    def built_in(self, file: Path) -> Path:
        """The catalogue of the version that made it."""
        text = f"source/src/bsdelab/{file.relative_to(PACKAGE).as_posix()}"
        return self.find("catalogue", text, lambda *_: file) if PAYLOAD + text in self._names else file


def check_against_config(supplement: Supplement, findings: Findings) -> None:
    try:
        plan = _archived_plan(supplement)
    except InputError as error:
        # A later version may refuse what an earlier one misread.
        found = findings.faults if supplement.is_same_version else findings.unconfirmed
        found.append(" ".join(str(error).split()))
        return
    references = {}
    for file, task in plan.references.items():
        with findings.faults_of(PAYLOAD + file):
            references[file] = _finer_solve(supplement, task)
    planned = set(references.values())
    for study in plan.studies.values():
        with findings.faults_of(f"{PAYLOAD}{study.folder}/{layout.RUNS_FILE}"):
            planned |= _check_study(supplement, study, references, findings)
    if not findings.faults:
        findings.faults += [f"{name}: no run of {CONFIG}" for name in supplement.runs if name not in planned]
    claims = sum(len(study.record.claims) for study in plan.studies.values())
    findings.confirmed.append(f"The runs ({len(planned):,}) and claims ({claims:,}) are those of {CONFIG}.")


def _archived_plan(supplement: Supplement) -> Plan:
    data, lines = parse_yaml(supplement.bag.text(PAYLOAD + CONFIG), CONFIG)
    faults = Faults(Origin(CONFIG, lines))
    plan = expand(data, _ArchivedFiles(supplement), faults)
    faults.raise_any()
    return plan


def _finer_solve(supplement: Supplement, task: Task) -> str:
    """Its name in the bag. Found by content, since another version may name it otherwise."""
    for name in supplement.runs:
        if name.startswith(f"{PAYLOAD}{layout.REFERENCES}/"):
            with suppress(InputError):
                _check_run(supplement.summary(name), task, None, None)
                return name
    raise InputError(f"missing, though {CONFIG} needs this finer solve")


def _check_study(
    supplement: Supplement, study: StudyPlan, references: dict[str, str], findings: Findings
) -> set[str]:
    """Returns the names of its runs."""
    results, folder = supplement.results(study.name), PAYLOAD + study.folder
    faults = _record_faults(results.study, study.record, supplement.is_same_version)
    findings.faults += [f"{folder}/{layout.RUNS_FILE}: {fault}" for fault in faults]
    names = [f"{folder}/{file}" for file in results.runs["file"]]
    solves = {series.record.folder: series for series in study.series}
    planned = [(record.folder, n) for record in study.record.series for n in record.ns]
    # The unknowns of a system name the same file.
    pairs = dict.fromkeys(zip(names, planned, strict=True) if len(names) == len(planned) else ())
    for name, (place, n) in pairs:
        series = solves[place]
        with findings.faults_of(name):
            finer = references.get(series.reference_file or "")
            _check_run(supplement.summary(name), series.task, n, supplement.summary(finer) if finer else None)
    return set(names)


def _record_faults(stored: StudyRecord, planned: StudyRecord, is_same_version: bool) -> Iterator[str]:
    """Another version may name and draw a study in its own way."""
    for number, (old, new) in enumerate(zip_longest(stored.claims, planned.claims), start=1):
        if old is None or new is None or old.model_dump() != new.model_dump():
            yield f"claim {number}, {excerpt((new or old).statement)}, was not tested as {CONFIG} has it"
    old_series, new_series = ([(each.label, each.ns) for each in study.series] for study in (stored, planned))
    if old_series != new_series or (is_same_version and stored.series != planned.series):
        yield f"its series are not those of {CONFIG}"
    # A later version may read more of a file's columns.
    is_read_alike = len(stored.outside) == len(planned.outside) and all(
        old.columns.items() <= new.columns.items()
        for old, new in zip(stored.outside, planned.outside, strict=True)
    )
    if not is_read_alike or (is_same_version and stored.outside != planned.outside):
        yield f"its outside results are not those of {CONFIG} and its files"
    if (stored.style.model_dump(), stored.style_sheet) != (planned.style.model_dump(), planned.style_sheet):
        yield f"its style is not that of {CONFIG} and its files"
    if is_same_version and (stored.name, stored.figure.model_dump()) != (
        planned.name,
        planned.figure.model_dump(),
    ):
        yield f"its figure is not that of {CONFIG}"


def _check_run(run: RunSummary, task: Task, n: int | None, finer: RunSummary | None) -> None:
    """`finer` is the solve that the run's errors are to be measured against, if it needs one."""
    solved = task_of(run)
    try:
        check_belongs(solved, task, n)
    except InputError as error:
        raise InputError(f"{error} as {CONFIG} and its files have it") from None
    wanted = as_reference(finer) if finer else task.problem.reference
    old, new = (each and each.model_dump(exclude={"source"}) for each in (solved.problem.reference, wanted))
    if old != new:
        raise InputError(f"its errors are measured against {old}, not {new}")
