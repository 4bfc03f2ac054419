"""From a config file to a plan, with every check that needs neither numpy nor sympy."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bsdelab import limits
from bsdelab.errors import unknown
from bsdelab.inputs.documents import KeyFault, Origin
from bsdelab.inputs.yaml_tree import KeyPath
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.settings import Settings, resolved
from bsdelab.schemes.lookup import find_scheme
from bsdelab.schemes.scheme import Scheme, as_text
from bsdelab.studies import layout
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.claim_scope import check_claim
from bsdelab.studies.planning.combinations import Block, blocks_of
from bsdelab.studies.planning.config import Config, Figure, Study, read_config
from bsdelab.studies.planning.library import Library
from bsdelab.studies.planning.naming import PARAMETER
from bsdelab.studies.planning.plan import Plan, Series, SeriesRecord, StudyPlan, StudyRecord, Task, Value
from bsdelab.studies.planning.quantities import MEASURES, measures_of

_OF_A_SCHEME = ("r", "K", "start", "psi", "phi", "grading")
_UNEXPANDED = ("grid", "keep", "diagnostics", "max_memory")


class _Method(NamedTuple):
    """How a series is solved: by a scheme along a ladder, or to a tolerance."""

    settings: dict[str, Any]
    ns: tuple[int | None, ...] = (None,)
    name: str | None = None
    scheme: str | dict[str, Any] | None = None
    coefficients: dict[str, list[str]] | None = None
    file: Path | None = None


def load_plan(path: Path) -> Plan:
    config, origin = read_config(path)
    _check_size(config, origin)
    expander = _Expander(Library(path.parent), origin)
    studies = {name: expander.study(name, study) for name, study in config.studies.items()}
    resolved_config = _with_archived_paths(config, expander.library, origin)
    return Plan(
        origin, studies, config.supplement, expander.references, expander.library.user_files, resolved_config
    )


def _check_size(config: Config, origin: Origin) -> None:
    runs = 0
    for name, study in config.studies.items():
        runs += sum(block.run_count() for block in blocks_of(name, study))
        if runs > limits.RUNS:
            raise origin.error(
                ("studies", name), f"brings the config to {runs:,} runs, above the limit of {limits.RUNS:,}"
            )


@contextmanager
def _faults_at(place: KeyPath, origin: Origin) -> Iterator[None]:
    try:
        yield
    except KeyFault as fault:
        raise origin.error((*place, *fault.path), fault.cause) from None


class _Expander:
    def __init__(self, library: Library, origin: Origin) -> None:
        self.library, self.origin = library, origin
        self.references: dict[str, Task] = {}

    def study(self, name: str, study: Study) -> StudyPlan:
        by_folder: dict[str, Series] = {}
        chosen: list[dict[str, Any]] = []
        for block in blocks_of(name, study):
            for values in block.combinations():
                try:
                    series = self.series(block, values)
                except KeyFault as fault:
                    raise self.origin.error(block.place_of(fault.path), fault.cause) from None
                first = by_folder.setdefault(series.record.folder.casefold(), series)
                if first is series:
                    chosen.append(_choices(series, block, values))
                elif (first.record, first.task) != (series.record, series.task):
                    raise self.origin.error(
                        block.place,
                        f"would write to runs/{first.record.folder} as an earlier series does; "
                        "merge the two, or move one to another study",
                    )
        expanded = _told_apart(list(by_folder.values()), chosen)
        with _faults_at(("studies", name), self.origin):
            record = _study_record(name, study, tuple(series.record for series in expanded))
        for index, claim in enumerate(study.claims):
            with _faults_at(("studies", name, "claims", index), self.origin):
                check_claim(claim, record)
        return StudyPlan(record, expanded, study.jobs)

    def series(self, block: Block, values: dict[str, Any]) -> Series:
        if "problem" not in values:
            raise KeyFault("problem", "this key is required")
        study, problem = block.study, self.library.problem(values["problem"])
        spec = _replaced(problem.spec, block, values)
        if study.experiment == "truncation" and spec.solution is None:
            raise KeyFault("problem", f"truncation errors need a solution, and {problem.name} has none")
        if study.experiment == "truncation" and values.get("start", "exact") != "exact":
            raise KeyFault("start", "in a truncation study, every step starts from the exact solution")
        method = _to_a_tolerance(block, values) if "tol" in values else self.method(block, values, spec)
        unexpanded = _unexpanded_settings(block)
        settings = method.settings | unexpanded
        settings |= {"seed": study.seed} if study.experiment == "stability" else {}

        keys: dict[str, Value] = {"problem": problem.name, "scheme": method.name}
        keys |= {key: settings.get(key) for key in _OF_A_SCHEME}
        keys |= {"T": spec.T, "x0": " ".join(map(naming.as_text, spec.x0)), "tol": settings.get("tol")}
        keys |= {PARAMETER + name: value for name, value in spec.parameters.items()}
        given = [*values, *(() if block.setting("x0") is None else ("x0",))]
        unexpanded.pop("max_memory", None)

        has_value = spec.solution is not None or spec.reference is not None
        needs_reference = not has_value and study.experiment == "convergence" and "tol" not in values
        has_Z0 = spec.solution is not None or spec.reference is None or spec.reference.Z0 is not None
        measures = measures_of(
            study.experiment, spec.solution is not None, has_Z0, settings.get("diagnostics", True)
        )
        return Series(
            record=SeriesRecord(
                folder=naming.series_folder(keys, given, unexpanded),
                ns=method.ns,
                label=block.label,
                keys=keys,
                phrases={},
                measures=measures if has_value or "tol" not in values else (),
                coefficients=method.coefficients,
            ),
            task=Task(
                experiment=study.experiment, problem=spec.as_data(), scheme=method.scheme, settings=settings
            ),
            problem_file=problem.file,
            scheme_file=method.file,
            reference_file=self.reference(problem.name, spec, block) if needs_reference else None,
            place=block.place,
            d=spec.d,
            has_variable_coefficients=spec.has_variable_coefficients,
        )

    def method(self, block: Block, values: dict[str, Any], spec: ProblemSpec) -> _Method:
        if "scheme" not in values:
            raise KeyFault("scheme", "this key is required, unless tol is given")
        named = self.library.scheme(values["scheme"])
        scheme = find_scheme(named.scheme or named.name, values.get("r"))
        ns = tuple(sorted(set(block.setting("n")))) or (None,)
        coefficients = as_text(scheme)
        return _Method(
            settings=_scheme_settings(scheme, values, ns, spec),
            ns=ns,
            name=named.name,
            scheme={"name": scheme.name, **coefficients} if named.file else named.name,
            coefficients=coefficients,
            file=named.file,
        )

    def reference(self, name: str, spec: ProblemSpec, block: Block) -> str:
        """Named after the equation and the tolerance, so that every series and study shares it."""
        tol, data = block.study.reference_tol, spec.as_data()
        file = f"{layout.REFERENCES}/{naming.slug(name)}-{naming.digest([data, tol])}.nc"
        memory = block.setting("max_memory")
        settings = {"tol": tol} | ({} if memory is None else {"max_memory": memory})
        self.references.setdefault(file, Task(problem=data, settings=settings))
        return file


def _unexpanded_settings(block: Block) -> dict[str, Any]:
    settings = {key: block.setting(key) for key in _UNEXPANDED if block.setting(key) is not None}
    if "grid" in settings:
        settings["grid"] = settings["grid"].model_dump(mode="json", exclude_none=True)
    return settings


def _replaced(spec: ProblemSpec, block: Block, values: dict[str, Any]) -> ProblemSpec:
    parameters = {key.removeprefix(PARAMETER): values[key] for key in values if key.startswith(PARAMETER)}
    if not parameters and "T" not in values and block.setting("x0") is None:
        return spec
    return spec.replaced(T=values.get("T"), x0=block.setting("x0"), parameters=parameters)


def _to_a_tolerance(block: Block, values: dict[str, Any]) -> _Method:
    if block.study.experiment != "convergence":
        raise KeyFault("tol", f"a {block.study.experiment} study needs a scheme and n")
    for key in ("scheme", *_OF_A_SCHEME, "n", "grid"):
        if block.setting(key):
            raise KeyFault(key, "cannot be combined with tol, which chooses it")
    return _Method({"tol": values["tol"]})


def _scheme_settings(
    scheme: Scheme, values: dict[str, Any], ns: tuple[int | None, ...], spec: ProblemSpec
) -> dict[str, Any]:
    given = Settings.model_validate({key: values[key] for key in _OF_A_SCHEME if key in values})
    # The coarsest run can have too few steps, and the finest too short a step.
    for n in (ns[0], ns[-1]):
        filled = resolved(given.model_copy(update={"n": n}), scheme, spec.solution is not None)
    settings = {key: getattr(filled, key) for key in _OF_A_SCHEME}
    return settings | {"K": "inf" if math.isinf(filled.K) else filled.K}


def _choices(series: Series, block: Block, values: dict[str, Any]) -> dict[str, Any]:
    """What the user chose. A default that follows the scheme, such as ψ, tells no series apart."""
    keys = series.record.keys
    choices = {key: "auto" if values[key] == "auto" and key == "K" else keys[key] for key in values}
    choices["x0"] = None if block.setting("x0") is None else keys["x0"]
    for key, value in series.task.settings.items():
        choices |= {key: str(value)} if key in ("grid", "keep", "diagnostics") else {}
    return choices


def _told_apart(expanded: list[Series], chosen: list[dict[str, Any]]) -> tuple[Series, ...]:
    shown = naming.varying(chosen)
    named = []
    for series, choices in zip(expanded, chosen, strict=True):
        phrases = naming.phrases(series.record.keys, shown)
        for key in ("grid", "keep", "diagnostics"):
            if key in shown and key in choices:
                phrases[key] = f"{key} = {choices[key]}".translate(str.maketrans("", "", "{}'"))
        named.append(replace(series, record=series.record.model_copy(update={"phrases": phrases})))
    return tuple(named)


def _study_record(name: str, study: Study, series: tuple[SeriesRecord, ...]) -> StudyRecord:
    if len({record.keys["tol"] is None for record in series}) > 1:
        raise KeyFault("series", "some series have tol and some a scheme; make two studies of them")
    if study.seed and study.experiment != "stability":
        raise KeyFault("seed", "only a study with experiment: stability draws noise")
    figure = _completed_figure(name, study.figure, series)
    return StudyRecord(
        name=name, experiment=study.experiment, figure=figure, claims=study.claims, series=series
    )


def _completed_figure(name: str, figure: Figure, series: tuple[SeriesRecord, ...]) -> Figure:
    available = [measure for measure in MEASURES if any(measure in record.measures for record in series)]
    for measure in figure.measures:
        if measure not in available:
            raise KeyFault(
                ("figure", "measures"), f"no series has {measure}; they have {', '.join(available) or 'none'}"
            )
    everywhere = [measure for measure in available if all(measure in record.measures for record in series)]
    keys = {key.removeprefix(PARAMETER): key for record in series for key in reversed(record.keys)}
    keys |= {key: key for record in series for key in record.keys if not key.startswith(PARAMETER)}
    if figure.panels is not None and figure.panels not in (*keys, *keys.values()):
        raise KeyFault(("figure", "panels"), unknown("key", figure.panels, sorted(keys)))
    problems = list(dict.fromkeys(str(record.keys["problem"]) for record in series))
    subject = problems[0] if len(problems) == 1 else f"{len(problems)} problems"
    return figure.model_copy(
        update={
            # The global errors where every series has them: that of Y0 can change sign along n.
            "measures": tuple(dict.fromkeys(figure.measures or everywhere[-2:])),
            "panels": figure.panels and keys.get(figure.panels, figure.panels),
            "title": figure.title or name,
            "caption": figure.caption or f"The study {name}: {len(series)} series on {subject}.",
        }
    )


def _with_archived_paths(config: Config, library: Library, origin: Origin) -> dict[str, Any]:
    data = config.model_dump(mode="json", exclude_defaults=True)
    for name, study in data["studies"].items():
        for runs in (study, *study.get("series", ())):
            # A study's own problem is first read here if every one of its series replaces it.
            with _faults_at(("studies", name), origin):
                if "problem" in runs:
                    runs["problem"] = [library.problem(text).source for text in runs["problem"]]
                if "scheme" in runs:
                    runs["scheme"] = [library.scheme(text).source for text in runs["scheme"]]
    return data
