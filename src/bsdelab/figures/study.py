"""A study's figure, from its collected runs to files whose bytes depend on nothing else."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from bsdelab.figures import style
from bsdelab.figures.convergence import convergence_figure
from bsdelab.figures.tolerance import tolerance_figure
from bsdelab.studies import layout
from bsdelab.studies.analysis.results import StudyResults


@contextmanager
def journal_style() -> Iterator[None]:
    """From matplotlib's defaults, so that a user's matplotlibrc changes nothing."""
    with matplotlib.style.context(["default", style.RC]), warnings.catch_warnings():
        warnings.filterwarnings("once", message="Glyph .* missing")
        yield


def study_figure(results: StudyResults) -> Figure:
    return (tolerance_figure if results.study.is_to_tolerance else convergence_figure)(results)


def draw_study(results: StudyResults, folder: Path) -> None:
    pdf, png = (folder / name for name in layout.FIGURES)
    folder.mkdir(parents=True, exist_ok=True)
    with journal_style():
        figure = study_figure(results)
        figure.savefig(pdf, metadata={"Title": results.study.figure.title, "CreationDate": None})
        figure.savefig(png, dpi=style.PNG_DPI)
