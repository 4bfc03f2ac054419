"""The figure of a study with ladders: a panel for each measure and each value of one key."""

from collections import Counter, defaultdict

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bsdelab.figures import style
from bsdelab.figures.panel import Curve, draw_panel
from bsdelab.figures.subplots import LegendEntry, subplots_above_legend
from bsdelab.studies.analysis.rates import error_sequence, fit
from bsdelab.studies.analysis.results import StudyResults, column
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.plan import StudyRecord
from bsdelab.studies.planning.quantities import MEASURES

# Past these, series are drawn as thin unnamed lines, and panels are merged.
_MOST_CURVES, _MOST_NAMES, _MOST_PANELS = 16, 32, 24
_CURVES_WITHOUT_PANELS = 8
_X_LABELS = {"n": "Time steps $n$", "evaluations": "Driver evaluations"}


def convergence_figure(results: StudyResults) -> Figure:
    study = results.study
    key = _panel_key(study)
    panels = _panels(study, key)
    names = _legend_names(study, panels, key)
    styles = {
        name: style.line_style(k) for k, name in enumerate(dict.fromkeys(names[k] for k in sorted(names)))
    }
    is_crowded = len(styles) > _MOST_NAMES or max(map(len, panels.values())) > _MOST_CURVES

    measures = study.figure.measures
    side_by_side = len(measures) > 1 and len(panels) in (2, 3)
    cells = [(title, measure) for title in panels for measure in measures]
    cells = sorted(cells, key=lambda cell: measures.index(cell[1])) if side_by_side else cells
    curves = {
        (title, measure): [
            _curve(results, index, measure, styles[names[index]])
            for index in panels[title]
            if measure in study.series[index].measures
        ]
        for title, measure in cells
    }
    cells = [cell for cell in cells if curves[cell]]
    columns = len(panels) if side_by_side else _columns(len(cells), len(measures))

    legend: list[LegendEntry] = [(Line2D([], [], **look), name) for name, look in styles.items()]
    if is_crowded:
        thin_line = Line2D([], [], color=style.GREY, linewidth=0.4)
        legend = [(thin_line, f"{len(names)} series; rates.csv has their rates")]
    legend += _keys_to_marks([curve for cell in cells for curve in curves[cell]], is_crowded)
    figure, all_axes = subplots_above_legend(
        cells=len(cells),
        columns=columns,
        width=style.COLUMN_WIDTH if columns == 1 else style.PAGE_WIDTH,
        axes_height=2.2 if len(cells) <= 2 else 1.75 if len(cells) <= 3 * columns else 1.45,
        margins=(0.6, 0.46, 0.24 if any(panels) else 0.16),
        legend=legend,
    )
    for axes, (title, measure) in zip(all_axes, cells, strict=True):
        draw_panel(axes, curves[title, measure], is_crowded, ticks_at_runs=study.figure.against == "n")
        axes.set(xlabel=_X_LABELS[study.figure.against], ylabel=MEASURES[measure].symbol)
        axes.set_title(style.fitted_to(title, 40 if columns < 3 else 22, lines=1), parse_math=False)
    return figure


def _columns(cells: int, measures: int) -> int:
    if cells == 1:
        return 1
    return 2 if cells in (2, 4) or measures in (2, 4) else 3


def _panel_key(study: StudyRecord) -> str | None:
    """The user's; else none, unless one panel would be too full and a key divides it into groups."""
    keys = [series.keys for series in study.series]
    most_panels = {study.figure.panels: _MOST_PANELS} if study.figure.panels else {}
    if len(keys) > _CURVES_WITHOUT_PANELS:
        # Phrases hold the keys that the config varies, and not those that merely follow the problem.
        for key in naming.varying([series.phrases for series in study.series]):
            most_panels.setdefault(key, min(len(keys) // 2, _MOST_PANELS))
    return next((key for key, most in most_panels.items() if len({k.get(key) for k in keys}) <= most), None)


def _in_titles(study: StudyRecord, key: str | None) -> set[str]:
    """Panels name their key, and a scheme that several series share; the legend names the rest."""
    varying = naming.varying([series.keys for series in study.series])
    shared = {"scheme", "r"} - set(varying) if "scheme" not in varying or key == "scheme" else set()
    return (shared if varying else set()) | ({key} if key else set())


def _panels(study: StudyRecord, key: str | None) -> dict[str, list[int]]:
    panels, titled = defaultdict(list), _in_titles(study, key)
    for index, series in enumerate(study.series):
        phrases = dict(series.phrases)
        if key and series.keys.get(key) is not None:
            phrases[key] = naming.phrase(key, series.keys[key])
        panels[", ".join(text for name, text in phrases.items() if name in titled)].append(index)
    # Beside whole families, schemes that stand alone share one panel.
    alone = [title for title, indices in panels.items() if len(indices) == 1]
    if key == "scheme" and 1 < len(alone) < len(panels):
        panels[", ".join(alone)] = [panels.pop(title)[0] for title in alone]
    return panels


def _legend_names(study: StudyRecord, panels: dict[str, list[int]], key: str | None) -> dict[int, str]:
    """One name stands for like series in different panels, but never for two in one panel."""
    names: dict[int, str] = {}
    titled = _in_titles(study, key)
    for indices in panels.values():
        names |= {k: study.series[k].name(titled) or study.series[k].description for k in indices}
        uses = Counter(names[index] for index in indices)
        for index in (index for index in indices if uses[names[index]] > 1):
            names[index] += f" ({study.series[index].description})"
    return names


def _curve(results: StudyResults, index: int, measure: str, look: style.LineStyle) -> Curve:
    runs = results.by_series[index]
    errors = error_sequence(runs, measure)
    x = column(runs, "n" if results.study.figure.against == "n" else "driver_evaluations")
    return Curve(x, errors, fit(errors), look)


def _keys_to_marks(curves: list[Curve], is_crowded: bool) -> list[LegendEntry]:
    def mark(marker: str) -> Line2D:
        return Line2D([], [], marker=marker, color=style.GREY, markerfacecolor="white", linestyle="none")

    entries: list[LegendEntry] = []
    if not is_crowded and any(curve.has_points_at_the_floor for curve in curves):
        entries.append((mark("o"), "at the floor, not fitted"))
    if not is_crowded and not all(curve.fit.is_settled for curve in curves):
        entries.append((mark("none"), "(rate): not settled"))
    if any(curve.errors.diverged.any() for curve in curves):
        entries.append((mark("x"), "diverged"))
    return entries
