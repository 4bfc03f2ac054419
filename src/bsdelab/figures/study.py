"""A study's figure, from its collected runs to files whose bytes depend on nothing else."""

import io
import re
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from bsdelab.errors import BsdeWarning, InputError
from bsdelab.figures import journal, style
from bsdelab.figures.convergence import convergence_figure
from bsdelab.figures.subplots import using
from bsdelab.figures.sweep import sweep_figure
from bsdelab.figures.tolerance import tolerance_figure
from bsdelab.inputs.documents import KeyFault
from bsdelab.studies import layout, markup
from bsdelab.studies.analysis.results import StudyResults
from bsdelab.studies.planning.faults import Faults
from bsdelab.studies.planning.plan import Plan, StudyRecord


def journal_style(study: StudyRecord | None = None) -> AbstractContextManager[None]:
    return using(style.own_settings(style.TYPE) if study is None else journal.settings_of(study))


def check_styles(plan: Plan, faults: Faults) -> None:
    for name, study in plan.studies.items():
        with faults.noted_at(("studies", name)):
            check_style(study.record)


def check_style(study: StudyRecord) -> None:
    """What only matplotlib can judge, before anything is solved."""
    try:
        settings = journal.settings_of(study)
    except InputError as error:
        raise KeyFault(("style", "file"), str(error)) from None
    if cause := journal.missing_font(study):
        raise KeyFault(("style", "font" if study.style.font else "file"), cause)
    # Where a label may hold mathematics, even one that the figure leaves out goes into a table.
    names = study.labels if study.style.math else [each.name() for each in (*study.series, *study.outside)]
    with using(settings):
        for label in filter(None, dict.fromkeys([*names, study.figure.x_label, study.figure.y_label])):
            _check_label(label, bool(study.style.math) and "$" in label)


def _check_label(label: str, is_mathematics: bool) -> None:
    families, missing = style.fonts_for(label, is_mathematics)
    if missing:
        cause = f"the font has no {missing[0]!r} for the label {label!r}"
        raise KeyFault(("style", "font"), f"{cause}; name one that has, or change the label")
    try:
        if is_mathematics:
            MathTextParser("path").parse(markup.for_matplotlib(label), prop=FontProperties(family=families))
    except ValueError as error:
        cause = re.sub(r"^\w+Exception: |\s*\(at char.*", "", str(error).strip().splitlines()[-1])
        raise KeyFault(("style", "math"), f"the label {label!r} cannot be set: {cause}") from None


def study_figure(results: StudyResults) -> Figure:
    study = results.study
    if study.has_style and (cause := journal.missing_font(study)):
        warnings.warn(f"{study.name}: {cause}; drawing with another", BsdeWarning, stacklevel=2)
    draw = tolerance_figure if study.is_to_tolerance else convergence_figure
    with journal_style(study):
        return (sweep_figure if study.figure.quantity else draw)(results, journal.look_of(study))


def draw_study(results: StudyResults, folder: Path, names: Sequence[str] | None = None) -> None:
    """Every format that the study asks for, or else the files `names`."""
    folder.mkdir(parents=True, exist_ok=True)
    figure = study_figure(results)
    for name in names or layout.figure_names(results.study.style.formats):
        write_figure(figure, folder / name, results.study.figure.title)


def write_figure(figure: Figure, file: Path, title: str) -> None:
    file.write_bytes(_saved(figure, file.suffix[1:].lower(), title))


def _saved(figure: Figure, ending: str, title: str) -> bytes:
    """Without the date that most formats would hold."""
    options = {
        "pdf": {"metadata": {"Title": title, "CreationDate": None}},
        "svg": {"metadata": {"Date": None}},
        "tiff": {"pil_kwargs": {"compression": "tiff_lzw"}},
        "jpg": {"pil_kwargs": {"quality": 95}},
    }
    file = io.BytesIO()
    figure.savefig(file, format=ending, **options.get(ending, {}))  # type: ignore[arg-type]
    return re.sub(rb"%%CreationDate:.*\n", b"", file.getvalue()) if ending == "eps" else file.getvalue()
