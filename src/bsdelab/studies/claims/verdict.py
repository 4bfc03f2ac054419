"""The workflow's last word, read from the ledger. Imports no numpy."""

import csv
from pathlib import Path

from bsdelab.errors import InputError


def give_verdict(ledger: Path, file: Path) -> None:
    """Writes `file` only if every claim passes, so that a failed claim fails every later run too."""
    with ledger.open(encoding="utf-8", newline="") as lines:
        claims = list(csv.DictReader(lines))
    failed = [claim for claim in claims if claim["verdict"] != "pass"]
    if failed:
        details = "".join(
            "\n  {study}: {statement}\n    {quantity} is {measurement} for {worst_case}; "
            "predicted {prediction}, tolerance {tolerance}".format_map(claim)
            for claim in failed
        )
        raise InputError(
            f"{len(failed)} of {len(claims)} claims fail. Every result is in place; "
            f"see {ledger.with_suffix('.md')}.{details}"
        )
    verdict = f"All claims pass ({len(claims)})." if claims else "The config declares no claims."
    file.write_text(verdict + "\n", encoding="utf-8")
    print(verdict)
