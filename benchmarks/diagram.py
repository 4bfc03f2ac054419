"""Work–precision diagrams of the race."""

from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.lines import Line2D

from benchmarks.methods import METHODS
from benchmarks.race import PROBLEMS, TOLERANCES
from bsdelab.figures import style
from bsdelab.figures.subplots import subplots_above_legend


def draw(table: pd.DataFrame, folder: Path) -> None:
    with matplotlib.rc_context(style.own_settings(style.TYPE)):
        looks = {method: style.line_style(k) for k, method in enumerate(METHODS)}
        figure, axes = subplots_above_legend(
            cells=len(PROBLEMS),
            columns=2,
            width=style.PAGE_WIDTH,
            axes_height=1.7,
            margins=(0.55, 0.15, 0.25),
            legend=[(Line2D([], [], **look), method) for method, look in looks.items()],
        )
        for problem, panel in zip(PROBLEMS, axes, strict=True):
            for method, rows in table[table["problem"] == problem].groupby("method", sort=False):
                panel.loglog(rows["tolerance"], 1000 * rows["seconds"], **looks[method])
            panel.set(title=problem, xlabel="tolerance on $Y_0$ and $Z_0$", ylabel="least CPU time, ms")
            panel.set(xlim=(3 * TOLERANCES[0], TOLERANCES[-1] / 3), xticks=TOLERANCES)
            panel.minorticks_off()
        figure.savefig(folder / "work-precision.pdf", metadata={"CreationDate": None})
        figure.savefig(folder / "work-precision.png", dpi=150)
