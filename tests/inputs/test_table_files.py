"""A table as a spreadsheet saves it, as pandas holds it and as a problem file lists it; and its faults."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bsdelab import BsdeWarning, InputError, Problem, limits
from bsdelab.inputs.tables.files import parse_file
from bsdelab.problems.problem import parts_of

CURVE = {"axes": [[0, 0.5, 2]], "values": [0.02, 0.025, -0.01]}
SURFACE = {"axes": [[0, 0.5], [80, 100, 1200]], "values": [[0.3, 0.2, 0.25], [0.28, 0.21, 0.22]]}
SAVED = [
    (CURVE, "0,0.02\n0.5,0.025\n2,-0.01"),
    (CURVE, "Zero rates\nSpot,100\n\nt,rate\n0,2%\n0.5,2.5 %\n2,−1%\nSource: a broker\n"),
    (CURVE, "t;rate;\n0;0,02;\n0,5;0,025;\n2;-0,01;\n;;\n"),
    (CURVE, "Title,,\n,t,rate,remark\n,0,0.02,bid\n,1/2,0.025\n,# 1,0.5\n,2,-1e-2,ask\n"),
    (CURVE, ",0\n0,0.02\n0.5,0.025\n2,-0.01"),
    (SURFACE, 't/x,80,100,"1,200"\n0,0.3,0.2,0.25\n0.5,0.28,0.21,0.22'),
    (SURFACE, "\t80\t100\t1.200\n0\t0,3\t0,2\t0,25\n#0,2\t1\t1\t1\n0,5\t0,28\t0,21\t0,22"),
    (SURFACE, "0,80,100,1200\n0,0.3,0.2,0.25\n0.5,0.28,0.21,0.22"),
    (SURFACE, "# t,80,100,1200\n0,0.3,0.2,0.25\n0.5,0.28,0.21,0.22"),
    (SURFACE, "     80   100  1200\n0    0.3  0.2  0.25\n0.5  0.28 0.21 0.22"),
]
FAULTS = [
    ("t,rate\n0,1\n2,1\n1,1", "line 4: the knot 1 comes after 2"),
    ("t,rate\n0,1\n1,1\n1,2", "line 4: the knot 1 is repeated"),
    ("t,rate\n0,1\n1,\n2,1", "line 3: this row has 0 values"),
    ("t,rate\n,0.02\n1,1\n2,1", "line 2: a knot is missing"),
    ("t,rate\n0,1\n1,1,5", "line 3: this row has 3 cells"),
    ("t,rate\nON,0.02\n1,1", "line 2: expected a number, not 'ON'"),
    ("t,rate\n0,1\n1,1\n10Y,1", "line 4: expected a number, not '10Y'"),
    ("tenor,rate\n3M,2\n1Y,3", "line 2: no row begins with a number, and the knot '3M' is none"),
    (",t,rate\n0,0.5,2\n1,1,3", "line 1: the first column has no heading"),
    ("rate,t\n0.01,1\n0.02,2", "line 1: the knots come first"),
    ("t,x,vol\n0,80,0.2\n0,100,0.2", "line 2: this row has 3 cells"),
    (",80,70,90\n0,1,1,1", "line 1: the knot 70 comes after 80"),
    (",80,90,100\n0,1,1,1\n1,1,#N/A,1", "line 3: column 3 has no value"),
    (",80,90,100\n0,1,1,1\n1,1,1", "line 3: this row has 2 values after its knot, and needs 3"),
    (",80,90\n0,1,1\n1,1,1,1", "line 3: this row has 3 values after its knot, and needs 2"),
    ('0,"1,024"\n1,2', "line 1: '1,024' has two readings"),
    ("".join(f"{k},1\n" for k in range(limits.TABLE_KNOTS + 1)), "above the limit of 2,000"),
]


def table_of(given):
    problem = Problem(T=1, x0=0, driver=0, terminal=0, tables={"given": given})
    return parts_of(problem)[0].as_data()["tables"]["given"]


@pytest.mark.parametrize(("table", "text"), SAVED)
def test_what_is_saved_is_read(table, text):
    assert parse_file(text, "saved.csv", "rate") == table


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_has_its_line(text, message):
    with pytest.raises(InputError, match=rf"^saved\.csv, .*{re.escape(message)}"):
        parse_file(text, "saved.csv", "rate")


def test_a_unit_in_a_heading_is_not_applied_in_silence():
    with pytest.warns(BsdeWarning, match="line 1: 'rate \\(%\\)' names a unit"):
        assert parse_file("t,rate (%)\n0,2\n1,3", "saved.csv", "rate")["values"] == [2, 3]


def test_a_path_is_relative_to_the_problem_file(tmp_path):
    (tmp_path / "rate.csv").write_text("0,0.02\n1,x", encoding="utf-16")
    (file := tmp_path / "put.yaml").write_text(
        "T: 1\nx0: 0\ndriver: 0\nterminal: 0\ntables: {rate: rate.csv}"
    )
    with pytest.raises(InputError, match=r"put\.yaml, line 5: tables\.rate: .*rate\.csv, line 2: expected a"):
        Problem.load(file)


def test_arrays_and_labelled_data_are_tables():
    (t,), rates = CURVE["axes"], CURVE["values"]
    frame = pd.DataFrame(SURFACE["values"], *SURFACE["axes"])
    curves = [
        pd.Series(rates, t),
        pd.DataFrame({"t": t, "rate": rates}),
        pd.DataFrame({"rate": rates}, t),
        {"axes": np.array(t), "values": pd.Series(rates)},
        (np.array(t), np.array(rates)),
        np.column_stack([t, rates]),
    ]
    surfaces = [
        frame,
        frame.rename(columns=str).reset_index(),
        xr.DataArray(frame),
        (*map(np.array, SURFACE["axes"]), frame.to_numpy()),
        {"axes": [frame.index, frame.columns], "values": frame},
    ]
    for table, forms in ((CURVE, curves), (SURFACE, surfaces)):
        assert list(map(table_of, forms)) == [table | {"interpolation": "linear"}] * len(forms)
    assert table_of({"values": frame, "interpolation": "cubic"}) == SURFACE | {"interpolation": "cubic"}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.Series([1, np.nan], [0, 1]), r"values\[1\]: has no value"),
        (pd.Series([1, 2], pd.to_datetime(["2030-01-01", "2031-01-01"])), "its knots are dates"),
        ({"axes": [[0, 1, 1]], "values": [1, 2, 3]}, r"axes\[0\]\[2\]: the knot 1 is repeated"),
        ({"axes": [[0, 1], [0, 1]], "values": [[1, 2], [3]]}, r"values\[1\]: has 1 numbers"),
        ({"axes": [[0, 1], [0, 1, 2]], "values": np.ones((3, 2))}, "need 2 rows of 3 numbers"),
        ({"axes": [range(250), range(201)], "values": 0}, "above the limit of 50,000"),
        ([[0, 1], [2, 3]], "two readings"),
        (CURVE | {"interpolation": "quadratic"}, "unknown choice"),
        ("absent.csv", "there is no such file"),
    ],
)
def test_a_faulty_table_is_refused(given, message):
    with pytest.raises(InputError, match=rf"^tables\.given.*{message}"):
        table_of(given)
