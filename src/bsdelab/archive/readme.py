"""The README of a supplement: what each file, variable and column is, and how each figure is made."""

import shlex
from collections.abc import Mapping, Sequence

from bsdelab.archive.supplement import SOFTWARE
from bsdelab.runs.variables import VARIABLES as RUN_VARIABLES
from bsdelab.studies import layout
from bsdelab.studies.analysis.columns import RATE_COLUMNS
from bsdelab.studies.analysis.error_table import ERROR_COLUMNS
from bsdelab.studies.analysis.results import VARIABLES as COLLECTED_VARIABLES
from bsdelab.studies.claims.ledger import LEDGER_COLUMNS
from bsdelab.studies.markup import markdown
from bsdelab.studies.planning.plan import Plan, StudyPlan
from bsdelab.studies.timing import TIME_COLUMNS

_FILES = {
    "results/<study>/runs/": "one netCDF file a run",
    "results/<study>/runs.nc": "all runs along one dimension; tables and figure come from this alone",
    "results/<study>/rates.csv": "the fitted rates; `rates.tex` has them for LaTeX",
    "results/<study>/values.csv": "each run's values and errors; `values.tex` has the finest of each series",
    "results/<study>/errors.csv": "the errors, with a column for each n; `errors.tex` has them for LaTeX",
    "results/<study>/times.csv": "CPU times, if the study asked for them; no two measurements agree",
    "results/<study>/convergence.pdf": "the figure; the other formats are the same picture",
    "results/_references/": "finer solves that errors are measured against, if any problem needed one",
    "results/claims.csv": "each claim beside its measurement; also as `claims.md` and `claims.html`",
    "results/warnings.csv": "each warning of each run",
    "config.yaml": "the config as it was read, with its paths pointing into `inputs/`",
    "inputs/": "the authors' own problem, scheme, style and CSV files, if any",
    "Snakefile": "runs `config.yaml`",
    "source/": "the software, with its pinned requirements in `envs/` and its licence in `LICENSE`",
    "CITATION.cff": "how to cite these data",
}
_USE = """\
## Checking and repeating

With Python 3.11 or later, in a copy of this folder:

    python3 -m venv .venv && . .venv/bin/activate
    pip install --require-hashes --no-deps -r source/envs/requirements.txt
    pip install --no-deps --no-build-isolation ./source

That installs code from this archive. A copy of bsdelab that you trust serves as well: the commands
below read the archive as data.

    bsdelab verify supplement.zip              # the checksums
    bsdelab verify supplement.zip --recompute  # solve again, and compare
    bsdelab redraw supplement.zip redrawn      # tables, figures and claims, with no solving

To make everything anew, move `results/` away and run `snakemake --cores 8`."""
_CONVENTIONS = """\
The equations are dX = b dt + σ dW and -dY = f(t, X, Y, Z) dt - Z dW, with Y = g(X) at T. Where
Y = u(t, X), Z is ∇u σ: it includes σ. The netCDF files follow CF-1.11, and all quantities are
dimensionless. A run holds those of the variables below that apply to it. Its attribute `settings`
has, as JSON, all that is needed to solve it again. Its attribute `status` is `ok`, `diverged` (the
values are then NaN) or `inaccurate` (it missed its tolerance)."""
_SYSTEMS = """\
In the run of a system, the values and their errors begin with the dimension `unknown`. `runs.nc` and the
tables have a series for each unknown, which they name in `unknown`; these series share their run files."""


def readme(plan: Plan, title: str, authors: Sequence[str]) -> str:
    has_systems = any(each.unknown for study in plan.studies.values() for each in study.record.series)
    is_timed = any(study.times for study in plan.studies.values())
    paragraphs = [
        f"# {markdown(title)}",
        "; ".join(map(markdown, authors)),
        f"{len(plan.run_files):,} runs of linear multi-step schemes for backward SDEs, made with {SOFTWARE}. "
        "This folder is the payload of a BagIt bag, whose checksums are one level up.",
        _table("Path", _FILES),
        _USE,
        "## Figures",
        *map(_figure, plan.studies.values()),
        "## Variables of a run",
        _CONVENTIONS,
        _table("Variable", _escaped(RUN_VARIABLES)),
        _SYSTEMS if has_systems else "",
        "## Variables of `runs.nc`",
        "Along `run`, it has the variables above that depend on neither t nor x, one `parameter_<name>` "
        "for each parameter of the problems, a `scheme_parameter_<name>` likewise, and these:",
        _table("Variable", _escaped(COLLECTED_VARIABLES)),
        "## Columns of the tables",
        "`values.csv` has variables of `runs.nc`; a column `sqrt_<name>` is the root of that variable. "
        "In it and in `rates.csv`, each setting that varies within the study is a column too.",
        _table("`rates.csv`", _escaped(RATE_COLUMNS)),
        _table("`errors.csv`", _escaped(ERROR_COLUMNS)),
        _table("`times.csv`", _escaped(TIME_COLUMNS)) if is_timed else "",
        _table("`claims.csv`", _escaped(LEDGER_COLUMNS)),
    ]
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def _figure(study: StudyPlan) -> str:
    figure = f"{study.folder}/{layout.FIGURES[0]}"
    return (
        f"### {markdown(study.figure.title)}\n\n{markdown(study.figure.caption)}\n\n"
        f"- Figure: `{figure}`\n"
        f"- Data: `{study.folder}/{layout.RUNS_FILE}`, from the {len(study.run_files):,} files "
        f"under `{study.folder}/runs/`\n"
        f"- Command: `snakemake --cores 8 {shlex.quote(figure)}`"
    )


def _escaped(meanings: Mapping[str, str]) -> dict[str, str]:
    return {name: markdown(meaning) for name, meaning in meanings.items()}


def _table(heading: str, meanings: Mapping[str, str]) -> str:
    rows = (f"| `{name}` | {meaning} |" for name, meaning in meanings.items())
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *rows])
