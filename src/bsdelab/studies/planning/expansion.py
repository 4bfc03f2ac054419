"""From a config file to a plan, with the checks that need neither numpy nor sympy."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import JsonValue

from bsdelab import limits
from bsdelab.errors import unknown
from bsdelab.expectations.refusals import Demand
from bsdelab.inputs.documents import KeyFault, Origin, read_document
from bsdelab.problems.spec import ProblemSpec
from bsdelab.runs.sensitivities.variations import variations_of
from bsdelab.runs.settings import Settings, resolved
from bsdelab.schemes.lookup import find_scheme
from bsdelab.schemes.scheme import Scheme, as_text, with_parameters
from bsdelab.studies import layout
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.claim_scope import check_claim
from bsdelab.studies.planning.combinations import Block, Combination, blocks_of
from bsdelab.studies.planning.config import Config, Study, Style
from bsdelab.studies.planning.faults import Faults, differences, named_inputs, sound_part
from bsdelab.studies.planning.lookup import InputFiles, InputLookup, NamedProblem
from bsdelab.studies.planning.naming import PARAMETER, SCHEME_PARAMETER
from bsdelab.studies.planning.plan import UNKNOWN, Plan, Series, SeriesRecord, StudyPlan, Task, Value
from bsdelab.studies.planning.presentation.record import study_record
from bsdelab.studies.planning.quantities import measures_of

if TYPE_CHECKING:
    from bsdelab.problems.equation import Equation

_OF_A_SCHEME = ("r", "K", "start", "psi", "phi", "grading")
# A series has these keys only where they are given.
_OPTIONAL = ("expectations", "forward", "z_tol", "samples")
_KEYLESS = ("grid", "keep", "diagnostics", "sensitivities")
_UNEXPANDED = (*_KEYLESS, "max_memory")


class _Discretisation(NamedTuple):
    """How a series is solved: by a scheme along a ladder, or to a tolerance."""

    settings: Settings
    ns: tuple[int | None, ...] = (None,)
    name: str | None = None
    scheme: str | Scheme | None = None
    coefficients: dict[str, Any] | None = None
    file: Path | None = None
    parameters: Mapping[str, Fraction] = {}


def load_plan(path: Path, files: InputFiles | None = None) -> Plan:
    data, origin = read_document(path)
    faults = Faults(origin)
    plan = expand(data, files or InputFiles(path.parent), faults)
    faults.raise_any()
    return plan


def expand(data: object, files: InputFiles, faults: Faults) -> Plan:
    """The plan of all that is sound. It is the whole config's only if no fault was noted."""
    return expand_with(data, InputLookup(files), faults)


def expand_with(data: object, lookup: InputLookup, faults: Faults) -> Plan:
    config, expander = sound_part(data, faults), _Expander(lookup, faults)
    planned = _within_the_limit(config, faults)
    studies = {
        name: replace(found, warnings=(*differences(name, data), *found.warnings))
        for name, study in planned
        if (found := expander.study(name, study, config.style))
    }
    # Those of a faulty study, and a study's own where each of its series replaces it, are still unread.
    for place, key, text in named_inputs(data):
        with faults.noted_at(place):
            (lookup.problem if key == "problem" else lookup.scheme)(text)
    resolved_config = {} if faults else _with_archived_paths(config, lookup)
    inputs = lookup.user_files, resolved_config, lookup.moved_tables
    return Plan(faults.origin, studies, config.supplement, expander.references, *inputs)


def _within_the_limit(config: Config, faults: Faults) -> Iterator[tuple[str, Study]]:
    runs = 0
    for name, study in config.studies.items():
        total = runs + sum(block.run_count() for block in blocks_of(name, study))
        if total > limits.RUNS:
            faults.add(
                ("studies", name), f"brings the config to {total:,} runs, above the limit of {limits.RUNS:,}"
            )
        else:
            runs = total
            yield name, study


class _Expander:
    def __init__(self, lookup: InputLookup, faults: Faults) -> None:
        self.lookup, self.faults = lookup, faults
        self.references: dict[str, Task] = {}

    def study(self, name: str, study: Study, style: Style) -> StudyPlan | None:
        """None if a series is at fault, since the figure and the claims could then not be judged."""
        by_folder: dict[str, Series] = {}
        chosen: list[Combination] = []
        blocks = [
            each for each in blocks_of(name, study) if not (each.entry and self.faults.is_unread(each.place))
        ]
        is_whole = len(blocks) == max(len(study.series), 1)
        for block, values, series in [found for each in blocks for found in self.series_of(each)]:
            if series is None:
                is_whole = False
            elif (first := by_folder.setdefault(series.record.folder.casefold(), series)) is series:
                chosen.append(_choices(series, block, values))
            elif (first.record, first.task.as_json()) != (series.record, series.task.as_json()):
                self.faults.add(
                    block.place,
                    f"would write to runs/{first.record.folder} as an earlier series does; "
                    "merge the two, or move one to another study",
                )
        if not is_whole:
            return None
        expanded = _told_apart(list(by_folder.values()), chosen)
        records = tuple(record for series in expanded for record in _of_each_unknown(series))
        _check_scheme_parameters(blocks, expanded, self.faults)
        record, warnings = study_record(name, study, records, style, self.lookup, self.faults)
        for index, claim in enumerate(study.claims):
            if not self.faults.is_unread(place := ("studies", name, "claims", index)):
                with self.faults.noted_at(place):
                    check_claim(claim, record)
        return StudyPlan(record, expanded, study.jobs, (*warnings, *_swept_vectors(blocks, expanded)))

    def series_of(self, block: Block) -> Iterator[tuple[Block, Combination, Series | None]]:
        """None stands for those that are at fault."""
        for values in block.combinations():
            found: Sequence[Series | None] = [None]
            with self.faults.noted_at(()):
                try:
                    if "problem" not in values:
                        raise KeyFault("problem", "this key is required")
                    problem = self.lookup.problem(str(values["problem"]))
                    points = block.starting_points(int(str(values.get("dimension", problem.spec.d))))
                    found = [self.series(block, values, problem, x0) for x0 in points]
                except KeyFault as fault:
                    raise KeyFault(block.place_of(fault.path), fault.cause) from None
            yield from ((block, values, series) for series in found)

    def series(
        self, block: Block, values: Combination, problem: NamedProblem, x0: tuple[float, ...] | None
    ) -> Series:
        study, spec = block.study, _replaced(problem.spec, x0, values)
        if study.experiment == "truncation" and not spec.has_solution:
            raise KeyFault("problem", f"truncation errors need a solution, and {problem.name} has none")
        if study.experiment == "truncation" and values.get("start", "exact") != "exact":
            raise KeyFault("start", "in a truncation study, every step starts from the exact solution")
        method = (
            _to_a_tolerance(block, values)
            if "tol" in values
            else self.stepped(block, values, replace(problem, spec=spec))
        )
        unexpanded = {key: block.setting(key) for key in _UNEXPANDED if block.setting(key) not in (None, ())}
        # It raises on a fault.
        variations_of(spec, unexpanded.get("sensitivities", ()), problem.functions)
        unexpanded |= {key: values[key] for key in _OPTIONAL if key in values}
        settings = method.settings.model_copy(update=unexpanded)
        seed = study.seed if study.experiment == "stability" else study.seed or None

        keys: dict[str, Value] = {"problem": problem.name, "scheme": method.name}
        stated = method.settings.model_dump(exclude_unset=True)
        keys |= {key: "inf" if stated.get(key) == math.inf else stated.get(key) for key in _OF_A_SCHEME}
        keys |= {"T": spec.T, "x0": " ".join(map(naming.as_text, spec.x0)), "tol": settings.tol}
        optional = {"dimension": spec.dimension} | {key: getattr(settings, key) for key in _OPTIONAL}
        keys |= {
            key: "inf" if value == math.inf else value for key, value in optional.items() if value is not None
        }
        # One number that stands for every entry of a vector stays a number, so that it can make an axis.
        keys |= {
            PARAMETER + name: values.get(PARAMETER + name, naming.as_key(value))
            for name, value in spec.parameters.items()
        }
        keys |= {SCHEME_PARAMETER + name: float(value) for name, value in method.parameters.items()}
        given = [*(key for key in values if key in keys), *(() if x0 is None else ("x0",))]

        has_value = spec.has_solution or spec.reference is not None
        needs_reference = not has_value and study.experiment == "convergence" and "tol" not in values
        has_Z0 = spec.has_solution or spec.reference is None or spec.reference.Z0 is not None
        measures = measures_of(study.experiment, spec.has_solution, has_Z0, settings.diagnostics)
        return Series(
            record=SeriesRecord(
                folder=naming.series_folder(keys, given, _keyless(settings)),
                ns=method.ns,
                label=block.label,
                keys=keys,
                phrases={},
                measures=measures if has_value or "tol" not in values else (),
                coefficients=method.coefficients,
            ),
            task=Task(spec, settings, method.scheme, study.experiment, seed, problem.functions),
            problem_file=problem.file,
            scheme_file=method.file,
            reference_file=self.reference(problem, spec, block) if needs_reference else None,
            place=block.place,
            table_files=problem.table_files,
        )

    def stepped(self, block: Block, values: Combination, problem: NamedProblem) -> _Discretisation:
        if "scheme" not in values:
            raise KeyFault("scheme", "this key is required, unless tol is given")
        if "z_tol" in values:
            raise KeyFault("z_tol", "is for a solve to a tolerance; give tol in place of the scheme")
        named = self.lookup.scheme(str(values["scheme"]))
        scheme = find_scheme(named.scheme or named.name, str(values["r"]) if "r" in values else None)
        # Like r, a parameter is expanded only for the schemes that have it.
        own = {name: values.get(SCHEME_PARAMETER + name) for name in scheme.parameters}
        scheme = with_parameters(scheme, {name: value for name, value in own.items() if value is not None})
        ns = tuple(sorted(set(block.setting("n")))) or (None,)
        return _Discretisation(
            settings=_scheme_settings(scheme, values, ns, problem),
            ns=ns,
            name=named.name,
            scheme=scheme if named.scheme else named.name,
            coefficients=as_text(scheme),
            file=named.file,
            parameters=scheme.parameters,
        )

    def reference(self, problem: NamedProblem, spec: ProblemSpec, block: Block) -> str:
        """Named after the equation and the tolerance, so that every series and study shares it."""
        tol, data = block.study.reference_tol, spec.as_data()
        file = f"{layout.REFERENCES}/{naming.slug(problem.name)}-{naming.digest([data, tol])}.nc"
        memory = block.setting("max_memory")
        settings = {"tol": tol} | ({} if memory is None else {"max_memory": memory})
        self.references.setdefault(
            file, Task(spec, Settings.model_validate(settings), functions=problem.functions)
        )
        return file


def _keyless(settings: Settings) -> dict[str, JsonValue]:
    """The settings that were given and change a run, though no key of a series holds them."""
    return settings.model_dump(mode="json", include=set(_KEYLESS), exclude_unset=True, exclude_none=True)


def _replaced(spec: ProblemSpec, x0: tuple[float, ...] | None, values: Combination) -> ProblemSpec:
    parameters = {
        key.removeprefix(PARAMETER): value.split() if isinstance(value, str) else value
        for key, value in values.items()
        if key.startswith(PARAMETER)
    }
    if not parameters and not {"T", "dimension"} & set(values) and x0 is None:
        return spec
    return spec.replaced(T=values.get("T"), x0=x0, parameters=parameters, dimension=values.get("dimension"))


def _to_a_tolerance(block: Block, values: Combination) -> _Discretisation:
    if block.study.experiment != "convergence":
        raise KeyFault("tol", f"a {block.study.experiment} study needs a scheme and n")
    for key in ("scheme", *_OF_A_SCHEME, "forward", "samples", "scheme_parameters", "n", "grid"):
        if block.setting(key):
            raise KeyFault(key, "cannot be combined with tol, which chooses it")
    return _Discretisation(Settings.model_validate({"tol": values["tol"]}))


def _scheme_settings(
    scheme: Scheme, values: Combination, ns: tuple[int | None, ...], problem: NamedProblem
) -> Settings:
    # The method of expectations decides which weights are the default.
    keys = (*_OF_A_SCHEME, "expectations", "samples")
    given = Settings.model_validate({key: values[key] for key in keys if key in values})
    demand = Demand(problem.spec, problem.functions, cache(partial(_compiled, problem)))
    # The coarsest run can have too few steps, and the finest too short a step.
    for n in (ns[0], ns[-1]):
        filled = resolved(given.model_copy(update={"n": n}), scheme, demand)
    return Settings.model_validate({key: getattr(filled, key) for key in _OF_A_SCHEME})


def _compiled(problem: NamedProblem) -> "Equation":
    """That loads sympy, so it is done only where the keys do not decide."""
    from bsdelab.problems.compiling import equation_for

    return equation_for(problem.spec, Origin(), problem.functions)


def _choices(series: Series, block: Block, values: Combination) -> Combination:
    """What the user chose. A default that follows the scheme, such as ψ, tells no series apart."""
    keys = series.record.keys
    choices = {key: "auto" if values[key] == "auto" and key == "K" else keys.get(key) for key in values}
    choices["x0"] = None if block.setting("x0") is None else keys["x0"]
    return choices | {key: str(value) for key, value in _keyless(series.task.settings).items()}


def _told_apart(expanded: list[Series], chosen: list[Combination]) -> tuple[Series, ...]:
    shown = naming.varying(chosen)
    named = []
    for series, choices in zip(expanded, chosen, strict=True):
        phrases = naming.phrases(series.record.keys, shown)
        for key in _KEYLESS:
            if key in shown and key in choices:
                phrases[key] = f"{key} = {choices[key]}".translate(str.maketrans("", "", "{}'"))
        named.append(replace(series, record=series.record.model_copy(update={"phrases": phrases})))
    return tuple(named)


def _of_each_unknown(series: Series) -> list[SeriesRecord]:
    record = series.record
    return [
        record.model_copy(
            update={
                "keys": record.keys | {UNKNOWN: name},
                "phrases": record.phrases | {UNKNOWN: naming.phrase(UNKNOWN, name)},
            }
        )
        for name in series.task.problem.system or ()
    ] or [record]


def _swept_vectors(blocks: list[Block], expanded: tuple[Series, ...]) -> list[str]:
    """A warning for each sweep over d numbers in place of a vector, which was more likely meant as one."""
    found = []
    for block in blocks:
        listed = block.study.parameters | (block.entry.parameters if block.entry else {})
        for spec in (series.task.problem for series in expanded if series.place == block.place):
            for name in sorted(spec.vector_parameters.keys() & listed.keys()):
                values = listed[name]
                if 1 < len(values) == spec.d and not any(isinstance(value, tuple) for value in values):
                    cause = (
                        f"a list is a sweep, so each of these {spec.d} numbers serves every entry of {name} "
                        f"in turn; for one vector, write [[{', '.join(map(naming.as_text, values))}]]"
                    )
                    found.append(str(KeyFault(block.place_of(("parameters", name))[2:], cause)))
    return list(dict.fromkeys(found))


def _check_scheme_parameters(blocks: list[Block], expanded: tuple[Series, ...], faults: Faults) -> None:
    """One that no scheme has would be dropped from every series."""
    owners = {block.place: block.entry for block in blocks} | {blocks[0].study_place: blocks[0].study}
    for place, owner in owners.items():
        for name in owner.scheme_parameters if owner else ():
            keys = (key for each in expanded if each.place[: len(place)] == place for key in each.record.keys)
            names = {key.removeprefix(SCHEME_PARAMETER) for key in keys if key.startswith(SCHEME_PARAMETER)}
            if name not in names:
                faults.add((*place, "scheme_parameters", name), unknown("parameter", name, sorted(names)))


def _with_archived_paths(config: Config, lookup: InputLookup) -> dict[str, JsonValue]:
    data = config.model_dump(mode="json", exclude_defaults=True)
    for study in data["studies"].values():
        for runs in (study, *study.get("series", ())):
            if "problem" in runs:
                runs["problem"] = [lookup.problem(text).source for text in runs["problem"]]
            if "scheme" in runs:
                runs["scheme"] = [lookup.scheme(text).source for text in runs["scheme"]]
        for other in study.get("outside", ()):
            other["file"] = lookup.text("outside", other["file"]).source
    for style in (owner.get("style", {}) for owner in (data, *data["studies"].values())):
        if "file" in style:
            style["file"] = lookup.text("styles", style["file"]).source
    return data
