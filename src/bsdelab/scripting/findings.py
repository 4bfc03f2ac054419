"""What `bsdelab.study` returns."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bsdelab.inputs.documents import Origin
from bsdelab.runs.files import write_dataset
from bsdelab.studies import layout
from bsdelab.studies.analysis import error_table, tables
from bsdelab.studies.analysis.columns import key_columns
from bsdelab.studies.analysis.results import results_of
from bsdelab.studies.analysis.run_warnings import by_series
from bsdelab.studies.claims.ledger import LEDGER_COLUMNS, ledger_rows
from bsdelab.studies.planning.config import Figure as FigureKeys
from bsdelab.studies.planning.plan import UNKNOWN
from bsdelab.studies.planning.presentation.figure import with_figure, with_style_of_a_call

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Z0 is printed only if it has at most this many components. `values` has them all.
_MOST_COMPONENTS = 9
_TEXT_COLUMNS = (
    "problem",
    "scheme",
    "label",
    "measure",
    "note",
    "status",
    "points_used",
    "ladder",
    "pairwise_slopes",
)


class Findings:
    """A study's results. Printing it shows the table of errors.

    runs    the Dataset of runs.nc, with every run along `run`
    times   the DataFrame of times.csv, or None if the study was not timed
    """

    def __init__(
        self, runs: xr.Dataset, times: pd.DataFrame | None, figure: Mapping[str, Any] | None
    ) -> None:
        self.runs, self.times = runs, times
        self._results = results_of(runs) if times is None else results_of(runs).with_times(times)
        self._figure = {key: value for key, value in (figure or {}).items() if value is not None}

    @cached_property
    def rates(self) -> pd.DataFrame:
        """The table of rates.csv: a row for each series and measure."""
        return self._typed(tables.rate_table(self._results.with_outside))

    @cached_property
    def errors(self) -> pd.DataFrame:
        """A row for each run: its errors, and the slope of each from the run before."""
        return self._typed(error_table.by_run(self._results))

    @cached_property
    def values(self) -> pd.DataFrame:
        """The table of values.csv: a row for each run, with Y0 and Z0."""
        return self._typed(tables.value_table(self._results.with_outside))

    @cached_property
    def claims(self) -> pd.DataFrame:
        """The table of claims.csv: each claim beside its measurement and its verdict."""
        return pd.DataFrame(map(dict, ledger_rows(self._results)), columns=list(LEDGER_COLUMNS))

    def plot(self, style: Mapping[str, Any] | str | Path | None = None, **figure: Any) -> "Figure":
        """The study's figure. The keywords, which are the keys of `figure`, and `style` go over its own."""
        # Imported here, so that a study that is never drawn does not wait for matplotlib.
        from bsdelab.figures.study import check_style, study_figure

        study = with_style_of_a_call(self._results.study, style)
        # What is drawn depends on the axis, so a new axis starts from that axis's defaults.
        dropped = {"measures", "quantity"} if figure.keys() & {"measures", "quantity", "against"} else set()
        kept = {key: value for key, value in self._figure.items() if key not in dropped}
        study = with_figure(study, Origin().validate(FigureKeys, kept | figure, at=("figure",)))
        check_style(study)
        return study_figure(replace(self._results, study=study))

    def to_latex(self) -> str:
        """The table of errors.tex; for a study with `tol`, which has no ladder, that of values.tex."""
        is_to_tolerance = self._results.study.is_to_tolerance
        return (tables.values_in_latex if is_to_tolerance else error_table.as_latex)(
            self._results.with_outside
        )

    def save(self, folder: str | Path) -> None:
        """Write runs.nc, the tables and the figure, under the names that the workflow gives them."""
        from bsdelab.figures.study import draw_study

        tables.write_tables(self._results, Path(folder))
        write_dataset(self.runs, Path(folder, layout.RUNS_FILE))
        if self.times is not None:
            tables.write_csv(self.times, Path(folder, layout.TIMES))
        draw_study(self._results, Path(folder))

    @property
    def warnings(self) -> list[str]:
        """What the solver warned of, but for `expected_warnings`, and the claims that fail."""
        found = [*self._results.warnings, *self._results.time_warnings()]
        unexpected = by_series(warning for warning in found if not warning.is_expected)
        failed = self.claims[self.claims["verdict"] != "pass"]
        return [line.removeprefix(f"{self._results.study.name}: ") for line in unexpected] + [
            f"the claim fails: {row.statement}: {row.quantity} is {row.measurement} for {row.worst_case}, "
            f"not {row.prediction}"
            for row in failed.itertuples()
        ]

    def _typed(self, table: pd.DataFrame) -> pd.DataFrame:
        """An unknown may be called inf or nan, and its name is text even so."""
        return _typed(table, {*_TEXT_COLUMNS, key_columns(self._results).get(UNKNOWN, "")})

    def __repr__(self) -> str:
        if self._results.study.is_to_tolerance:
            shown = self.values.filter(regex=r"^(label|status|dY0_.*|[YZ]0(_\d+|_error|_error_estimate)?)$")
            if (components := shown.filter(regex=r"^Z0_\d+$").columns).size > _MOST_COMPONENTS:
                shown = shown.drop(columns=components)
            return str(shown.to_string(index=False, formatters={"Y0": "{:.12g}".format}))
        return error_table.as_text(self._results)


def _typed(table: pd.DataFrame, text_columns: set[str]) -> pd.DataFrame:
    """As pandas would read its CSV file: the keys, which are held as text, become numbers where they are."""
    columns = {}
    for name, cells in table.reset_index(drop=True).items():
        columns[name] = cells.map(
            lambda cell: math.nan if cell is pd.NA or cell == "" else cell
        ).infer_objects()
        if name not in text_columns and not pd.api.types.is_numeric_dtype(columns[name]):
            with suppress(ValueError):
                numbers = columns[name].map(float)
                is_whole = columns[name].map(lambda cell: str(cell).lstrip("-").isdigit()).all()
                columns[name] = numbers.astype(int) if is_whole else numbers
    return pd.DataFrame(columns)
