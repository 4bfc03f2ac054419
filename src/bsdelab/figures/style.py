"""The look of every figure. Lengths are in inches, and type sizes in points.

Sizes and colours are read from matplotlib's settings, which journal.py fills.
"""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

from bsdelab.studies import markup
from bsdelab.studies.planning import naming
from bsdelab.studies.planning.config import Figure
from bsdelab.studies.planning.plan import SeriesRecord

# One column of panels is as wide as a column of a two-column journal.
COLUMN_WIDTH = 3.4
# Several columns of panels are as wide as a journal's text.
PAGE_WIDTH = 7.0
# Journals commonly ask for this resolution in a raster image.
PNG_DPI = 300
# Every margin is given for type of this size. Another size scales them.
TYPE = 8
GREY = "0.4"
# With more series than this in a panel, they are drawn as thin unnamed lines.
MOST_CURVES = 16
# A key with more values than this gets no panel for each, since they would not fit a page.
MOST_PANELS = 24
# A panel that is narrower than this, with its margins, has no room for its ticks.
_NARROWEST_CELL = 2.2
# The sizes in _MARKERS hold where matplotlib's lines.markersize is this, and scale with it.
_MARKER_SIZE = 3.6
# A user's label of an axis is cut to this many characters, so that it stays beside its panel.
_LABEL_CHARACTERS = 60

# Both ship with matplotlib, so the files are the same on every machine.
FALLBACKS = ["STIXGeneral", "DejaVu Sans"]
# The files of Computer Modern keep TeX's encoding, which has other signs in the places of these.
_MOVED_IN_TEX = re.compile(r'["<>\\^_{|}~\xa1-\xc4∙]')

# Okabe and Ito's palette, without its yellow. Markers and dashes tell series apart in greyscale.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# Each marker's size is chosen so that it still shows under the next where two series coincide.
_MARKERS = {
    "o": 4.8,
    "s": 3.0,
    "^": 3.9,
    "D": 2.7,
    "v": 3.9,
    "p": 4.0,
    "<": 3.9,
    ">": 3.9,
    "*": 5.0,
    "P": 3.9,
    "d": 3.6,
}
# Each pattern of dashes is an offset and the lengths of its strokes and gaps, in line widths.
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)), (0, (7, 1.5)))

# The keywords of `Line2D`, which matplotlib leaves untyped.
LineStyle = dict[str, Any]


def own_settings(type_size: float) -> dict[Any, Any]:
    return {
        "font.family": FALLBACKS,
        "mathtext.fontset": "stix",
        "font.size": type_size,
        "axes.titlesize": type_size + 1,
        "axes.titlepad": 4,
        "axes.labelsize": type_size + 1,
        "axes.labelpad": 2,
        "axes.linewidth": 0.6,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.prop_cycle": cycler(color=_COLOURS),
        "grid.color": "0.92",
        "grid.linewidth": 0.4,
        "lines.linewidth": 0.9,
        "lines.markersize": _MARKER_SIZE,
        "lines.markeredgewidth": 0.7,
        "legend.fontsize": type_size,
        "legend.frameon": False,
        "legend.borderaxespad": 0,
        "legend.columnspacing": 1.2,
        "legend.handlelength": 2.8,
        "legend.handletextpad": 0.5,
        "legend.labelspacing": 0.3,
        **{f"{axis}tick.labelsize": type_size for axis in "xy"},
        **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
        **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
        "savefig.dpi": PNG_DPI,
        # Journals reject Type 3 fonts.
        "pdf.fonttype": 42,
        "ps.fonttype": 42,
        # Or the names inside an SVG file would be random.
        "svg.hashsalt": "bsdelab",
    }


@dataclass(frozen=True)
class Look:
    """What a style fixes beyond matplotlib's settings."""

    width: float | None = None
    panel_height: float | None = None
    math: bool = False

    def columns(self, wanted: int) -> int:
        fitting = int((self.width or PAGE_WIDTH) / (_NARROWEST_CELL * scale()))
        return max(min(wanted, fitting), 1)

    def width_for(self, columns: int) -> float:
        return self.width or (COLUMN_WIDTH if columns == 1 else PAGE_WIDTH)

    def height_for(self, usual: float, columns: int) -> float:
        """Panels keep their shape as the width changes, until they would fill a page."""
        stretch = self.width_for(columns) / (COLUMN_WIDTH if columns == 1 else PAGE_WIDTH)
        return self.panel_height or usual * min(stretch, 1.5)

    def name(self, series: SeriesRecord, leaving_out: set[str]) -> str:
        kept = {key: text for key, text in series.phrases.items() if key not in leaving_out}
        return series.whole_label(leaving_out) or naming.in_print(kept, self.math)

    def rename_axes(self, axes: Axes, figure: Figure) -> None:
        for axis, words in ((axes.xaxis, figure.x_label), (axes.yaxis, figure.y_label)):
            if words:
                self.write(axis.label, words, _LABEL_CHARACTERS)

    def write(self, text: Text, words: str, characters: int, lines: int = 1) -> None:
        """The user's words, in which '$' means nothing unless mathematics was asked for."""
        is_mathematics = self.math and "$" in words and not markup.fault_in_mathematics(words)
        shown = markup.for_matplotlib(words) if is_mathematics else fitted_to(words, characters, lines)
        text.set(text=shown, parse_math=is_mathematics, fontfamily=fonts_for(words, is_mathematics)[0])


PLAIN = Look()


def scale() -> float:
    """Of the margins, which must hold the largest type."""
    names = ("font.size", "xtick.labelsize", "ytick.labelsize", "axes.labelsize")
    settings: Any = matplotlib.rcParams
    *small, label = (FontProperties(size=settings[name]).get_size_in_points() for name in names)
    return max(*small, label - 1) / TYPE


def small_type() -> float:
    return float(matplotlib.rcParams["font.size"] - 1)


def line_style(index: int) -> LineStyle:
    """Our three cycles have coprime lengths, so no two series look alike. A style file may replace each."""
    marker, size = list(_MARKERS.items())[index % len(_MARKERS)]
    cycle = list(matplotlib.rcParams["axes.prop_cycle"])
    return {
        "color": "black",
        "marker": marker,
        "markersize": size * matplotlib.rcParams["lines.markersize"] / _MARKER_SIZE,
        "linestyle": _DASHES[index % len(_DASHES)],
        **cycle[index % len(cycle)],
    }


def hollow(look: LineStyle) -> LineStyle:
    return look | {"markerfacecolor": matplotlib.rcParams["axes.facecolor"]}


def marks_only(look: LineStyle) -> LineStyle:
    return look | {"linestyle": "none"}


def fonts_for(text: str, is_mathematics: bool) -> tuple[list[str], list[str]]:
    """The families that set a user's `text` rightly, and the characters that none of them has."""
    words = markup.outside_mathematics(text) if is_mathematics else text
    lacking = {}
    for family in (*matplotlib.rcParams["font.family"], *FALLBACKS):
        font = get_font(findfont(FontProperties(family=[family])))
        if not (re.fullmatch(r"cm[a-z]+10", font.family_name) and _MOVED_IN_TEX.search(words)):
            lacking[family] = {each for each in words if not font.get_char_index(ord(each))} - {"\n"}
    # Beside mathematics, matplotlib takes every letter from the first font.
    families = [min(lacking, key=lambda family: len(lacking[family]))] if is_mathematics else list(lacking)
    return families, sorted(set.intersection(*(lacking[family] for family in families)))


def fitted_to(text: str, characters: int, lines: int = 2) -> str:
    return textwrap.fill(text, characters, max_lines=lines, placeholder="…")
