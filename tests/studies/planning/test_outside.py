"""Someone else's results, as spreadsheets save them."""

import math
import re

import pytest
import yaml
from study_inputs import HOSTILE, study_of

import bsdelab
from bsdelab import BsdeWarning, InputError

BASE = "problem: logistic, scheme: heun, n: [4, 8]"
NS, ERRORS = (8, 64, 1024), (0.25, 0.00125, 1.5e-5)


def outside(folder, content, keys="outside: theirs.csv", base=BASE):
    (folder / "theirs.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return study_of(folder, f"{base}, {keys}")


@pytest.mark.parametrize(
    "content",
    [
        "n,Y0_error\n8,0.25\n64,0.00125\n1024,1.5e-5\n",
        "\ufeffN;Error\r\n8;0,25\r\n64;1,25E-03\r\n1.024;0,000015\r\n",
        "sep=;\nSteps;Y0 error;\n1 024;1,5e-5;\n8;0,25;\n;;\n64;0,00125;\n",
        "Time steps\terr Y\n8\t.25\n64\t1.25×10^-3\n1'024\t1.5·10⁻⁵\n".encode("utf-16"),
        'Résumé,,\n,,\n,n,Abs. error,Rate\n0,8,0.25,\n1,64,0.00125,2.5\n2,"1,024",1.5E-05,1.6\n'.encode(
            "cp1252"
        ),
        'n,error\r8,"0,25"\r64,"0,00125"\r1024,"0,000015"\rSource: their paper\r',
        "n,error\n8.0,0.25\n16,\n32,#N/A\n# 48,1\n64.000,0.00125\n1024,1.5D-5\nrate,2.01\n",
        "# n   Y0_error\n8   0.25\n64  1.25e-3\n1024 1.5e-05\n",
        "n,8,64,1024,rate\nY0_error,0.25,0.00125,1.5e-5,2.01\n",
        "| n | error |\n|---|---|\n| 8 | 0.25 |\n| 64 | 0.00125 |\n| 1024 | 1.5e−5 |\n",
        "n,error\n,(x 1e-3)\n8,250\n64,1.25\n1024,0.015\n",
        "n,error (×10⁻³)\n8,250\n64,1.25\n1024,0.015\n",
        "n,,8,64,1024\nerror,[10^-2],25,0.125,0.0015\n",
        "n,error\n(-),(abs)\n8,0.25\n64,0.00125\n1024,1.5e-5\nCR,2.01\n",
        "h,error\n0.125,0.25\n1/64,0.00125\n2^-10,1.5e-5\n",
        "Δt;error\n0,125;0,25\n0,0156;0,00125\n9,766e-4;1,5e-5\n",
        "n,h,error\n8,0.1,0.25\n64,0.1,0.00125\n1024,0.1,1.5e-5\n",
    ],
)
def test_ways_to_save_one_table(tmp_path, content):
    study = outside(tmp_path, content)
    (series,) = study.record.outside
    assert (series.label, series.ns, series.columns) == ("theirs", NS, {"Y0_error": ERRORS})
    assert (study.warnings, study.figure.measures) == ((), ("Y0",))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("8,0.25\n16,0.1\n", "no row has the headings n and"),
        ("k,Y0_error,Z0_error\n1,0.25,1\n", "no column is headed n or h"),
        ("h,error\n0.4,0.25\n", "line 2: h = 0.4 gives no one whole number of steps up to T = 1"),
        ("h,error\n1.95e-3,0.25\n", "line 2: h = 0.00195 gives no one whole number"),
        ("h,error\n0,0.25\n", "line 2: h = 0 gives no"),
        ("h,error\n,0.25\n", "line 2: h is missing"),
        ("n,error\n#REF!,0.25\n8,1\n", "line 2: expected a number, not '#REF!'"),
        ("n,e_Y\n8,0.25\n", "say what 'e_Y' is, as in columns: {Y0_error: 'e_Y'}"),
        ("n,e(Z)\n8,0.25\n", "with E_Z for a mean square"),
        ("n,E[Y]\n8,0.25\n", "with E_Y for a mean square"),
        ("n,error\n,(x 1e3)\n8,0.25\n", "line 2: the unit '.x 1e3.' of Y0_error is not known"),
        ("n,error\n,(%)\n8,0.25\n", "line 2: the unit"),
        ("n,error,time\n,,(ns)\n8,0.25,1\n", "line 2: the unit '.ns.' of cpu_time"),
        ("n,error,std\n8,0.25,-1\n", "Y0_error_bar cannot be negative"),
        ("n,time\n8,1\n", "no column holds errors or values"),
        ("n,error\n", "no row of numbers"),
        ("n,error\n8,0,25\n", "line 2: the numbers do not match the 2 headings"),
        ("n Y0 error\n8 0.25\n", "line 2: the numbers do not match"),
        ("n,8,16\nerror,0,25,0,1\n", "the numbers do not match"),
        ("n;error\n8;1,250\n", "line 2: '1,250' has two readings; write 1.25 or 1250"),
        ("n,error\n8,0.25\n1b,0.1\n", "line 3: expected a number, not '1b'"),
        ("n,error\n8,2.5%\n", "no percentages"),
        ("n,error\n8.5,0.25\n", "line 2: n must be a whole number"),
        ("n,error\n,0.25\n", "not empty"),
        ("n,error\n8,0.25\n8,0.1\n", "line 3: n = 8 comes twice"),
        ("n,E_Y\n8,-1\n", "cannot be negative"),
        ("n,error,Y error\n8,1,2\n", "could each be Y0_error"),
        ("n,Z0_1,Z0_2\n8,1,2\n", "with d = 1"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"config.yaml, line 2: studies\.s\.outside.*theirs.csv.*{message}"):
        outside(tmp_path, content)


def test_a_row_of_totals_is_no_method_and_a_method_is_no_row_of_rates(tmp_path):
    content = (
        "method,n,error\n\x1b[32mMean\x1b[0m,8,1\nMean,16,inf\nMean,32,０．５\nHigh order,8,2\nTotal,64,3.5\n"
    )
    study = outside(tmp_path, content)
    assert [(each.label, each.ns) for each in study.record.outside] == [
        ("Mean", (8, 32)),
        ("High order", (8,)),
    ]
    assert study.warnings == ("theirs.csv, line 6: the row 'Total' is taken for a summary, and left out",)


@pytest.mark.parametrize(
    ("rows", "methods", "warnings"),
    [
        ("CR,8,1\nCR,16,2\nCR,,1.9", {"CR": (8, 16)}, ()),
        ("A,4,1\nMean,8,1\n,16,2", {"A": (4,), "Mean": (8, 16)}, ()),
        ("A,,\n,8,1\nB,,\n,16,1", {"A": (8,), "B": (16,)}, ()),
        ("Euler,8,1\neuler,16,2", {"Euler": (8, 16)}, ("theirs.csv: 'euler' is taken for 'Euler'",)),
        ("Ne\u0308,8,1\nNë,16,2", {"Në": (8, 16)}, ()),
        ("AB,8,1\nab,8,2", {"AB": (8,), "ab": (8,)}, ()),
    ],
)
def test_each_row_goes_to_its_method(tmp_path, rows, methods, warnings):
    study = outside(tmp_path, f"method,n,error\n{rows}\n")
    assert ({each.label: each.ns for each in study.record.outside}, study.warnings) == (methods, warnings)


@pytest.mark.parametrize(
    ("content", "columns", "expected"),
    [
        ("n,error,time\n,,(ms)\n8,1,1.3", "", {"Y0_error": 1, "cpu_time": 0.0013}),
        ("n,error,time (min)\n8,1,2", "", {"Y0_error": 1, "cpu_time": 120}),
        ("n,error,wall_ms\n8,1,2", "cpu_time: wall_ms", {"Y0_error": 1, "cpu_time": 0.002}),
        ("n,ours tol 1e-3\n8,1", "Y0: ours tol 1e-3", {"Y0": 1}),
        ("n,e_Y,E_Y\n8,1,2", "E_Y: E_Y, Y0_error: e_Y", {"Y0_error": 1, "E_Y": 2}),
        ("n,Y0\n8,0.51 ± 0.02", "", {"Y0": 0.51, "Y0_bar": 0.02}),
        ("n,error (x 1e-2)\n8,5+/-2", "", {"Y0_error": 0.05, "Y0_error_bar": 0.02}),
        ("n,Y0,std,Z0,std\n8,1,2,3,±4", "", {"Y0": 1, "Y0_bar": 2, "Z0": 3, "Z0_bar": 4}),
        ("n,Y0,Z0,Y0 std,SE of Z\n8,1,3,2,4", "", {"Y0": 1, "Y0_bar": 2, "Z0": 3, "Z0_bar": 4}),
        ("n,Y0,ci\n8,1,2", "Y0_bar: ci", {"Y0": 1, "Y0_bar": 2}),
    ],
)
def test_units_and_error_bars(tmp_path, content, columns, expected):
    study = outside(tmp_path, content, f"outside: {{file: theirs.csv, columns: {{{columns}}}}}")
    assert (study.record.outside[0].columns, study.warnings) == ({k: (v,) for k, v in expected.items()}, ())


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("n,error,e_Z\n8,1,2", "not read: 'e_Z'; say what 'e_Z' is"),
        ("n,error,∆Z,time,std\n8,1,2,3,4", "not read: '∆Z', 'std'"),
        ("n,error,time\n,,Millisek.\n8,1,2", "line 2: not read: 'Millisek.', under 'time'"),
        ("n,error,time\n8,1,2\n,,(ms)", "line 3: the unit in '(ms)' is not applied"),
        ("Errors (x 1e-3)\nn,error\n8,1", "line 1: the unit in 'Errors (x 1e-3)' is not applied"),
        ("n,error,time\n8,1,2\nTimes are in ms", "line 3: the unit in"),
    ],
)
def test_what_is_not_read_warns(tmp_path, content, warning):
    study = outside(tmp_path, content)
    assert warning in study.warnings[0]
    assert study.record.outside[0].measures == ("Y0",)


def test_h_counts_the_steps_up_to_the_studys_horizon(tmp_path):
    study = outside(tmp_path, "h,error\n0.1,1\n0.0333,2\n", base=f"{BASE}, T: 2")
    assert study.record.outside[0].ns == (20, 60)


def test_z0_keeps_its_panel_when_one_method_lacks_it(tmp_path):
    study = outside(tmp_path, "method,n,Y0_error,Z0_error\nA,8,1,2\nB,8,1,\n")
    assert study.figure.measures == ("Y0", "Z0")


def test_a_column_that_is_not_read_warns_until_the_columns_are_named(tmp_path):
    content = "N,n,ours,theirs,error\n1000,8,0.5,0.25,9\n"
    assert "not read: 'ours', 'theirs'" in outside(tmp_path, content).warnings[0]
    study = outside(tmp_path, content, "outside: {file: theirs, columns: {Y0_error: Theirs}}")
    assert (study.warnings, study.record.outside[0].ns) == ((), (8,))
    assert study.record.outside[0].columns == {"Y0_error": (0.25,)}


def test_results_are_for_one_equation_and_the_advice_picks_it(tmp_path):
    base, content = f"{BASE}, T: [1, 2]", "n,Y0\n8,0.5\n"
    with pytest.raises(InputError, match="the series differ in T") as caught:
        outside(tmp_path, content, base=base)
    where = re.search(r"where: \{.*\}", str(caught.value))[0]
    assert outside(tmp_path, content, f"outside: {{file: theirs.csv, {where}}}", base).record.outside[
        0
    ].peers == (0,)


@pytest.mark.parametrize("figure", ["measures: E_Y", "against: cpu_time"])
def test_results_that_the_figure_would_leave_out_are_refused(tmp_path, figure):
    with pytest.raises(InputError, match="the outside results 'theirs' have"):
        outside(tmp_path, "n,error\n8,1\n", f"outside: theirs.csv, figure: {{{figure}}}")


@pytest.fixture
def solved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def solve(content, keys):
        (tmp_path / "theirs.csv").write_text(content, encoding="utf-8")
        return bsdelab.study(**yaml.safe_load(f"{{{keys}}}"), outside="theirs.csv", progress=False)

    return solve


def test_values_become_errors_in_the_table_and_the_figure(solved):
    """The logistic problem has Y0 = 1/2 and Z0 = 1/4."""
    rows = "".join(f"{'Euler' * (n == 4)},{n},{0.5 - 1 / n},{0.25 + n**-2.0},{4 / n}\n" for n in (4, 8, 16))
    found = solved(f"method,n,Y0,Z0,E_Y\n{rows}", f"{BASE}, figure: {{measures: [Y0, Z0]}}")
    theirs = found.errors.query("label == 'Euler'")
    assert theirs["Y0_error"].tolist() == pytest.approx([1 / 4, 1 / 8, 1 / 16])
    assert theirs["sqrt_E_Y"].tolist() == pytest.approx([1, math.sqrt(0.5), 0.5])
    assert found.rates.query("label == 'Euler'")["rate"].tolist() == [1, 2, 0.5]
    assert (
        r"& $2.50 \cdot 10^{-1}$ & $1.25 \cdot 10^{-1}$ & $6.25 \cdot 10^{-2}$ & $1.00$" in found.to_latex()
    )
    figure = found.plot()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Heun", "Euler"]
    assert any(
        list(line.get_ydata()) == pytest.approx([1 / 16, 1 / 64, 1 / 256]) for line in figure.axes[1].lines
    )


def test_error_bars_are_drawn_and_an_error_within_its_bar_is_not_fitted(solved):
    found = solved("n,Y0,std\n4,0.66,0.01\n8,0.54,0.01\n16,0.501,0.01\n", BASE)
    (bars,) = found.plot().axes[0].collections
    assert [end for bar in bars.get_segments()[:2] for end in bar[:, 1]] == pytest.approx(
        [0.15, 0.17, 0.03, 0.05]
    )
    assert found.rates.iloc[-1][["rate", "points_used"]].tolist() == [2, "4 8"]
    assert found.values["Y0_bar"].tolist()[2:] == [0.01] * 3


def test_values_in_two_dimensions_and_against_a_finer_solve(solved):
    exact = bsdelab.solve("logistic-2d", "AMB", r=4, n=32)
    Z1, Z2 = exact.Z0.values
    found = solved(f"n,Z0_1,Z0_2\n4,{Z1 + 0.03},{Z2 - 0.04}\n", "problem: logistic-2d, scheme: heun, n: 4")
    assert found.errors["Z0_error"].iloc[-1] == pytest.approx(0.05, abs=1e-6)
    finer = float(bsdelab.solve("allen-cahn", T=0.1, tol=1e-7).Y0)
    keys = "problem: allen-cahn, T: 0.1, scheme: heun, n: 4, reference_tol: 1e-7"
    assert solved(f"n,Y0\n4,{finer + 0.01}\n", keys).errors["Y0_error"].iloc[-1] == pytest.approx(0.01)


def test_a_column_for_the_swept_key_gives_a_curve(solved, tmp_path):
    found = solved(
        "T,price\n1,0.51\n1.5,0.52\n2,0.53\n", "problem: logistic, tol: 1e-4, T: [1, 2], figure: {against: T}"
    )
    curves = [line.get_xydata().tolist() for line in found.plot().axes[0].lines if line.get_gid() == "curve"]
    assert curves[1] == [[1, 0.51], [1.5, 0.52], [2, 0.53]]
    assert found.values["Y0_error"].tolist()[2:] == pytest.approx([0.01, math.nan, 0.03], nan_ok=True)
    found.save(tmp_path / "out")
    assert "theirs (T = 1.5) & -- & $0.52$" in (tmp_path / "out" / "values.tex").read_text()


def test_a_methods_name_stays_text(solved, tmp_path):
    quoted = HOSTILE.replace('"', '""')
    with pytest.warns(BsdeWarning, match="not read: 'paths'"):
        found = solved(f'method,n,error,paths\n"{quoted}",4,0.1,9\n', BASE)
    found.save(tmp_path / "out")
    assert r"\bad" not in found.to_latex()
    assert ",\"'=1+" in (tmp_path / "out" / "errors.csv").read_text(encoding="utf-8")


def test_results_with_times_and_no_n_stand_beside_tolerances(solved, tmp_path):
    keys = "problem: logistic, tol: [1e-3, 1e-4], figure: {against: cpu_time}"
    found = solved("Y0,time (s)\n0.51,0.1\n0.503,0.3\n", keys)
    theirs = [line for line in found.plot().axes[0].lines if line.get_gid() == "curve"][1]
    assert theirs.get_xydata().ravel() == pytest.approx([0.1, 0.01, 0.3, 0.003])
    assert "theirs" not in found.rates["label"].tolist()
    with pytest.raises(InputError, match="line 3: nothing tells this row"):
        solved("Y0,Z0\n0.51,0.1\n0.503,0.3\n", "problem: logistic, tol: 1e-3")
