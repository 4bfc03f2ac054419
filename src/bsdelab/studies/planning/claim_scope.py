"""Which series a claim is about, and what it predicts for each."""

import math
from collections.abc import Mapping
from pathlib import PureWindowsPath

from bsdelab.errors import InputError, excerpt
from bsdelab.inputs.documents import KeyFault
from bsdelab.inputs.formulas import evaluate, parse
from bsdelab.schemes.analysis import analyse
from bsdelab.schemes.lookup import builtin_name, catalogue_name
from bsdelab.schemes.numbers import to_fraction
from bsdelab.schemes.scheme import COEFFICIENTS, Scheme
from bsdelab.studies.planning.combinations import lists_of
from bsdelab.studies.planning.config import Claim, Selection
from bsdelab.studies.planning.naming import as_text
from bsdelab.studies.planning.plan import UNKNOWN, SeriesRecord, StudyRecord, Value
from bsdelab.studies.planning.quantities import OF_A_SCHEME, RATES, measure_behind

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
# Formulas hold finite numbers only. This is past every order, so min(m, (K - 1)/2) comes out right.
_INFINITE_K = 1e9
# Defaults that follow the scheme, and so may differ between two series that are otherwise alike.
_FOLLOWING_THE_SCHEME = ("K", "psi", "phi")


def scheme_of(series: SeriesRecord) -> Scheme:
    assert series.coefficients is not None
    return Scheme(**series.coefficients)


def picked(where: Selection | None, study: StudyRecord) -> list[int]:
    wanted = _wanted(where, study)
    return [
        index
        for index, series in enumerate(study.series)
        if all(any(_has(series, key, value) for value in values) for key, values in wanted.items())
    ]


def compared(claim: Claim, study: StudyRecord) -> list[int]:
    """The series under test: a series is not compared with itself."""
    baselines = set(picked(claim.relative_to, study)) if claim.relative_to else set()
    return [index for index in picked(claim.where, study) if index not in baselines]


def baseline(index: int, relative_to: Selection, study: StudyRecord) -> int:
    """The one series that has the values of `relative_to`, and is otherwise like series `index`."""
    own, free = study.series[index], set(_wanted(relative_to, study))
    candidates = picked(relative_to, study)
    if own.unknown and UNKNOWN not in free:
        candidates = [k for k in candidates if study.series[k].unknown in (own.unknown, None)]
    # A label names a series outright.
    rounds = [set(own.keys)] if "label" in free and len(candidates) == 1 else []
    for ignored in (*rounds, free, free | set(_FOLLOWING_THE_SCHEME)):
        kept = [key for key in own.keys if key not in ignored and key != UNKNOWN]
        alike = [k for k in candidates if all(study.series[k].keys.get(key) == own.keys[key] for key in kept)]
        if alike:
            break
    if len(alike) != 1:
        raise KeyFault(
            "relative_to", f"must leave one series to compare {own.description} with, not {len(alike)}"
        )
    return alike[0]


def target(text: str, series: SeriesRecord, expected: float | None = None) -> float:
    """The value of a prediction, which may be a formula in the series' own numbers."""
    if text.casefold() in _TRUTHS:
        return _TRUTHS[text.casefold()]
    numbers = _numbers_of(series)
    if expected is not None and math.isnan(expected):
        value = parse(text, {**numbers, "expected": "expected"})
        return value if isinstance(value, float) else math.nan
    return evaluate(text, numbers | ({} if expected is None else {"expected": expected}))


def rests_on_no_order(text: str, series: SeriesRecord, expected: float | None) -> bool:
    """Whether a prediction is drawn from an order of 0, which a scheme meets without converging."""
    numbers = _numbers_of(series)
    if text.casefold() in _TRUTHS:
        return False
    zeros = ["order", "expected"] if numbers.get("order", 1) < 1 else ["expected"] * (expected == 0)
    return bool(zeros) and not isinstance(parse(text, {**numbers, **{name: name for name in zeros}}), float)


def _numbers_of(series: SeriesRecord) -> dict[str, float]:
    names = {key: series.keys[key] for key in ("r", "K", "psi", "phi", "tol") if series.keys[key] is not None}
    numbers = {key: _INFINITE_K if value == "inf" else float(str(value)) for key, value in names.items()}
    return numbers | ({"order": float(analyse(scheme_of(series)).order)} if series.coefficients else {})


def check_claim(claim: Claim, study: StudyRecord) -> None:
    """A claim that would test nothing, or less than it says, is a fault in the config."""
    for name, where in {"where": claim.where, "relative_to": claim.relative_to}.items():
        chosen = [study.series[index] for index in picked(where, study)]
        for key, values in _wanted(where, study).items():
            for value in values:
                _check_is_used(key, value, name, study, chosen)
    indices = compared(claim, study)
    if not indices:
        raise KeyFault("where", "picks no series but those of relative_to")
    for index in indices:
        series = study.series[index]
        for n in claim.where.n if claim.where else ():
            if n not in series.ns:
                raise KeyFault(("where", "n"), f"{series.description} has no run with n = {n}")
        for quantity in claim.quantity:
            _check_quantity(quantity, series, study)
            _check_prediction(claim, quantity, series)
        if claim.relative_to:
            other = study.series[baseline(index, claim.relative_to, study)]
            for quantity in claim.quantity:
                _check_quantity(quantity, other, study)


def _wanted(where: Selection | None, study: StudyRecord) -> Mapping[str, tuple[Value, ...]]:
    if where is None:
        return {}
    wanted = lists_of(where) | ({"label": where.label} if where.label else {})
    wanted |= {UNKNOWN: where.unknown} if where.unknown else {}
    for key in wanted.keys() & study.file_stems.keys():
        wanted[key] = tuple(_name_of(str(text), key, study) for text in wanted[key])
    return wanted | ({"x0": (" ".join(map(as_text, where.x0)),)} if where.x0 else {})


def _name_of(text: str, key: str, study: StudyRecord) -> str:
    """A problem or a scheme may be picked by its file, whatever name the file gives it."""
    path = PureWindowsPath(text)
    is_path = path.suffix.casefold() in (".yaml", ".yml") or len(path.parts) > 1
    names = [name for name, stem in study.file_stems[key].items() if stem.casefold() == path.stem.casefold()]
    if not names or (not is_path and any(_has(series, key, text) for series in study.series)):
        return text
    if len(names) > 1:
        raise KeyFault("where", f"several files are called {path.name!r}; write {' or '.join(names)}")
    return names[0]


def _has(series: SeriesRecord, key: str, value: Value) -> bool:
    own = series.label if key == "label" else series.keys.get(key)
    if key in ("problem", "scheme") and isinstance(value, str):
        built_in = builtin_name(value) or catalogue_name(value)
        spellings = (value, value.strip("<>"), PureWindowsPath(value).stem, built_in or value)
        return str(own).casefold() in (spelling.casefold() for spelling in spellings)
    if key == "K" and value == "auto":
        return series.coefficients is not None and own == analyse(scheme_of(series)).K
    return bool(own == ("inf" if value == math.inf else value))


def _check_is_used(key: str, value: Value, name: str, study: StudyRecord, chosen: list[SeriesRecord]) -> None:
    if any(_has(series, key, value) for series in chosen):
        return
    shown = excerpt(as_text(value))
    if any(_has(series, key, value) for series in study.series):
        if chosen:
            raise KeyFault((name, key), f"no series has {shown} together with the other keys")
        return
    present = dict.fromkeys(each.label if key == "label" else each.keys.get(key) for each in study.series)
    listed = ", ".join(as_text(own) for own in present if own not in (None, "")) or "none"
    raise KeyFault((name, key), f"no series has {shown}; the study has {listed}")


def _check_quantity(quantity: str, series: SeriesRecord, study: StudyRecord) -> None:
    measure = measure_behind(quantity)
    if measure and measure not in series.measures:
        cause = f"has no {measure}; it has {', '.join(series.measures) or 'no value to be compared with'}"
    elif quantity in RATES and len(series.ns) < 2:
        cause = "has one run, and a rate needs a ladder"
    elif quantity in OF_A_SCHEME and study.is_to_tolerance:
        cause = "has no scheme of its own"
    elif quantity.endswith("_estimate") and not study.is_to_tolerance:
        cause = "has no error estimate, which comes with tol"
    elif quantity == "counted_work" and not study.is_to_tolerance:
        cause = "counts no work, which is done with tol"
    elif quantity == "Y0" and study.experiment != "convergence":
        cause = f"has no Y0 in a {study.experiment} study"
    else:
        return
    raise KeyFault("quantity", f"{quantity} cannot be measured: {series.description} {cause}")


def _check_prediction(claim: Claim, quantity: str, series: SeriesRecord) -> None:
    given = {"equals": claim.equals, "at_least": (claim.at_least,), "at_most": (claim.at_most,)}
    for key, texts in given.items():
        for text in (text for text in texts if text is not None):
            try:
                if quantity in COEFFICIENTS:
                    to_fraction(text)
                else:
                    target(text, series, math.nan if quantity in RATES else None)
            except (InputError, ValueError) as error:
                raise KeyFault(key, str(error)) from None
