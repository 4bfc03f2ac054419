"""The figure of a study with ladders: a panel for each measure and each value of one key."""

from collections import Counter, defaultdict

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bsdelab.figures import style
from bsdelab.figures.panel import COST_LABELS, Curve, draw_panels
from bsdelab.figures.subplots import LegendEntry, key_to_mark, subplots_above_legend, widen_left_margins
from bsdelab.studies.analysis.rates import error_sequence, fit
from bsdelab.studies.analysis.results import StudyResults, column
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.plan import UNKNOWN, StudyRecord
from bsdelab.studies.planning.quantities import COSTS, MEASURES

# A legend with more names than this would outgrow the panels, so series are then drawn as unnamed lines.
_MOST_NAMES = 32
# Up to this many series can be told apart in one panel; more are divided among panels.
_CURVES_WITHOUT_PANELS = 8


def convergence_figure(results: StudyResults, look: style.Look) -> Figure:
    study, results = results.study, results.with_outside
    key = _panel_key(study)
    panels = _panels(study, key, look)
    names = _legend_names(study, panels, key, look)
    own_names = set(names.values())
    for index, other in enumerate(study.outside, start=len(study.series)):
        label = other.whole_label(_in_titles(study, key))
        names[index] = label + " (outside)" * (label in own_names)
        for indices in panels.values():
            indices += [index] * any(peer in indices for peer in other.peers)
    styles = {
        name: style.line_style(k) for k, name in enumerate(dict.fromkeys(names[k] for k in sorted(names)))
    }
    is_crowded = len(styles) > _MOST_NAMES or max(map(len, panels.values())) > style.MOST_CURVES

    measures = study.figure.measures
    side_by_side = len(measures) > 1 and len(panels) in (2, 3) and look.columns(len(panels)) == len(panels)
    cells = [(title, measure) for title in panels for measure in measures]
    cells = sorted(cells, key=lambda cell: measures.index(cell[1])) if side_by_side else cells
    curves = {
        (title, measure): [
            _curve(results, index, measure, styles[names[index]])
            for index in panels[title]
            if measure in results.study.series[index].measures
        ]
        for title, measure in cells
    }
    cells = [cell for cell in cells if curves[cell]]
    columns = len(panels) if side_by_side else look.columns(_columns(len(cells), len(measures)))

    legend: list[LegendEntry] = [(Line2D([], [], **line), name) for name, line in styles.items()]
    if is_crowded:
        thin_line = Line2D([], [], color=style.GREY, linewidth=0.4)
        legend = [(thin_line, f"{len(names)} series; rates.csv has their rates")]
    legend += _keys_to_marks([curve for cell in cells for curve in curves[cell]], is_crowded)
    height = 2.2 if len(cells) <= min(columns, 2) else 1.75 if len(cells) <= 3 * columns else 1.45
    figure, all_axes = subplots_above_legend(
        cells=len(cells),
        columns=columns,
        width=look.width_for(columns),
        axes_height=look.height_for(height, columns),
        margins=(0.6, 0.46, 0.24 if any(panels) else 0.16),
        legend=legend,
        look=look,
    )
    draw_panels(
        {axes: curves[cell] for axes, cell in zip(all_axes, cells, strict=True)},
        is_crowded,
        study.figure.against,
    )
    for axes, (title, measure) in zip(all_axes, cells, strict=True):
        axes.set(xlabel=COST_LABELS[study.figure.against], ylabel=MEASURES[measure].axis_label)
        look.rename_axes(axes, study.figure)
        # The legend is that of all the panels, so one with a single curve says which.
        is_lone = title and len(panels[title]) == 1 < max(map(len, panels.values()))
        only = f", {names[panels[title][0]]} only" if is_lone and names[panels[title][0]] not in title else ""
        look.write(axes.title, title + only, 40 if columns < 3 else 22)
    widen_left_margins(all_axes, columns)
    return figure


def _columns(cells: int, measures: int) -> int:
    if cells == 1:
        return 1
    return 2 if cells in (2, 4) or measures in (2, 4) else 3


def _panel_key(study: StudyRecord) -> str | None:
    """The user's; else none, unless one panel would be too full and a key divides it into groups."""
    keys = [series.keys for series in study.series]
    most_panels = {study.figure.panels: style.MOST_PANELS} if study.figure.panels else {}
    if len(keys) > _CURVES_WITHOUT_PANELS:
        # Phrases hold the keys that the config varies, and not those that merely follow the problem.
        # Some are settings, such as grid, which have no value among the keys.
        for key in naming.varying([series.phrases for series in study.series]):
            if key in naming.varying(keys):
                most_panels.setdefault(key, min(len(keys) // 2, style.MOST_PANELS))
    return next((key for key, most in most_panels.items() if len({k.get(key) for k in keys}) <= most), None)


def _in_titles(study: StudyRecord, key: str | None) -> set[str]:
    """Panels name their key, and a scheme that several series share; the legend names the rest."""
    varying = naming.varying([series.keys for series in study.series])
    shared = {"scheme", "r"} - set(varying) if "scheme" not in varying or key == "scheme" else set()
    return (shared if varying else set()) | ({key} if key else set())


def _panels(study: StudyRecord, key: str | None, look: style.Look) -> dict[str, list[int]]:
    panels, titled = defaultdict(list), _in_titles(study, key)
    for index, series in enumerate(study.series):
        # A long title is cut at its end, so an unknown that tells the panels apart comes first.
        phrases = ({UNKNOWN: ""} if key == UNKNOWN and series.unknown else {}) | series.phrases
        if key and series.keys.get(key) is not None:
            phrases[key] = naming.phrase(key, series.keys[key])
        panels[
            naming.in_print({name: phrases[name] for name in phrases if name in titled}, look.math)
        ].append(index)
    # Beside whole families, schemes that stand alone share one panel.
    alone = [title for title, indices in panels.items() if len(indices) == 1]
    if key == "scheme" and 1 < len(alone) < len(panels):
        panels[", ".join(alone)] = [panels.pop(title)[0] for title in alone]
    return panels


def _legend_names(
    study: StudyRecord, panels: dict[str, list[int]], key: str | None, look: style.Look
) -> dict[int, str]:
    """One name stands for like series in different panels, but never for two in one panel."""
    names: dict[int, str] = {}
    titled = _in_titles(study, key)
    for indices in panels.values():
        names |= {k: look.name(study.series[k], titled) or look.name(study.series[k], set()) for k in indices}
        uses = Counter(names[index] for index in indices)
        for index in (index for index in indices if uses[names[index]] > 1):
            names[index] += f" ({naming.in_print(study.series[index].phrases, look.math)})"
    return names


def _curve(results: StudyResults, index: int, measure: str, look: style.LineStyle) -> Curve:
    runs = results.by_series[index]
    errors = error_sequence(runs, measure)
    x = column(runs, COSTS[results.study.figure.against])
    return Curve(x, errors, fit(errors), look, column(runs, f"{MEASURES[measure].column}_bar"))


def _keys_to_marks(curves: list[Curve], is_crowded: bool) -> list[LegendEntry]:
    entries: list[LegendEntry] = []
    if not is_crowded and any(curve.has_points_at_the_floor for curve in curves):
        entries.append(key_to_mark("o", "at the floor, not fitted"))
    if not is_crowded and not all(curve.fit.is_settled for curve in curves):
        entries.append(key_to_mark("none", "(rate): not settled"))
    if not is_crowded and any(curve.errors.expected == 0 for curve in curves):
        entries.append(key_to_mark("none", "* order 0 in theory: does not converge"))
    if any(curve.errors.diverged.any() for curve in curves):
        entries.append(key_to_mark("x", "diverged"))
    return entries
