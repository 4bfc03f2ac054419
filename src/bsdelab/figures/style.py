"""The look of every figure. Lengths are in inches, and type sizes in points."""

import textwrap
from typing import Any

COLUMN_WIDTH = 3.4
PAGE_WIDTH = 7.0
PNG_DPI = 300
SMALL_TYPE = 7
GREY = "0.4"

# Okabe and Ito's palette, without its yellow. Markers and dashes tell series apart in greyscale.
_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
# With their sizes, chosen so that a marker still shows under the next where two series coincide.
_MARKERS = {"o": 4.8, "s": 3.0, "^": 3.9, "D": 2.7, "v": 3.9, "p": 4.0}
_MARKERS |= {"<": 3.9, ">": 3.9, "*": 5.0, "P": 3.9, "d": 3.6}
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)), (0, (7, 1.5)))

# The keywords of `Line2D`, which matplotlib leaves untyped.
LineStyle = dict[str, Any]

RC: dict[Any, Any] = {
    # Both ship with matplotlib, so the files are the same on every machine.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "axes.labelsize": 9,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "grid.linewidth": 0.4,
    "lines.linewidth": 0.9,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "legend.borderaxespad": 0,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.8,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    **{f"{axis}tick.major.size": 2.5 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    # Journals reject Type 3 fonts.
    "pdf.fonttype": 42,
}


def line_style(index: int) -> LineStyle:
    """The three cycles have coprime lengths, so no two series look alike."""
    marker, size = list(_MARKERS.items())[index % len(_MARKERS)]
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "marker": marker,
        "markersize": size,
        "linestyle": _DASHES[index % len(_DASHES)],
    }


def fitted_to(text: str, characters: int, lines: int = 2) -> str:
    return textwrap.fill(text, characters, max_lines=lines, placeholder="…")
