"""`bsdelab verify` and `bsdelab redraw`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bsdelab.errors import InputError

_Archive = Annotated[
    Path, typer.Argument(metavar="ARCHIVE", help="A supplement.zip, or the folder that it unpacks to.")
]
# A recomputed value may differ by this share of the solution, which leaves room for another machine's
# round-off.
_DEFAULT_TOLERANCE = 1e-10


def verify(
    archive: _Archive,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Also solve the runs again, and check what is made from them.")
    ] = False,
    sample: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Recompute N runs drawn at random, not all.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the sample.", show_default="0")] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(help="Relative to the size of the solution.", show_default=str(_DEFAULT_TOLERANCE)),
    ] = None,
) -> None:
    """Check a supplement's files against its config, and on request its numbers. Runs no code from it."""
    from rich.console import Console
    from rich.progress import track

    from bsdelab.archive.audit import Audit
    from bsdelab.archive.findings import Findings
    from bsdelab.archive.replanning import check_against_config
    from bsdelab.archive.supplement import open_supplement

    if not recompute and (sample, seed, tolerance) != (None, None, None):
        raise InputError("--sample, --seed and --tolerance need --recompute")
    tolerance = _DEFAULT_TOLERANCE if tolerance is None else tolerance
    if not 0 <= tolerance < 1:
        raise InputError(f"--tolerance must be at least 0 and below 1, not {tolerance:g}")
    with open_supplement(archive) as supplement:
        print(f"All {len(supplement.bag.names):,} files match their checksums.", flush=True)
        for line in supplement.bag.remarks:
            print(line)
        check_against_config(supplement, findings := Findings())
        if recompute:
            audit = Audit(supplement, tolerance, findings)
            runs = audit.sample(sample, seed or 0)
            for name in track(runs, "Solving", console=Console(stderr=True), disable=not sys.stderr.isatty()):
                audit.check_run(name)
            audit.check_products()
        print(findings.conclusion(supplement))


def redraw(
    archive: _Archive,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder to write to.")],
) -> None:
    """Make a supplement's tables, figures and ledger again from its data, with no solving."""
    from bsdelab.archive.supplement import open_supplement
    from bsdelab.figures.study import draw_study
    from bsdelab.studies.analysis.tables import write_tables
    from bsdelab.studies.claims.ledger import write_ledger

    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder}: not empty; give a new folder")
    with open_supplement(archive) as supplement:
        studies = {study: supplement.results(study) for study in supplement.studies}
    for study, results in studies.items():
        write_tables(results, folder / study)
        draw_study(results, folder / study)
        print(folder / study)
    write_ledger(studies.values(), folder)
