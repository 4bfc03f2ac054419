import csv
import math
from pathlib import Path

import pytest

import bsdelab

FILES = {
    "logistic": ({"problem": "logistic"}, 1e-12),
    "logistic-graded": ({"problem": "logistic", "grading": 2}, 1e-12),
    "logistic-ou": ({"problem": "logistic-ou"}, 1e-11),
}


def rows():
    for name in FILES:
        with (Path(__file__).parent / "reference" / f"{name}.csv").open() as file:
            for row in csv.DictReader(file):
                yield pytest.param(name, row, id="-".join([name, *list(row.values())[:4]]))


@pytest.mark.parametrize(("name", "row"), list(rows()))
def test_row_is_met(name, row):
    arguments, tolerance = FILES[name]
    run = bsdelab.solve(
        **arguments, **{key: row[key] for key in ("scheme", "r", "K", "n", "psi") if key in row}
    )
    for key in ("Y0", "Z0"):
        assert float(run[key]) == pytest.approx(float(row[key]), abs=tolerance, rel=0)
    for key in ("E_Y", "E_Z"):
        assert math.sqrt(run[key]) == pytest.approx(math.sqrt(float(row[key])), rel=1e-3, abs=1e-12)
