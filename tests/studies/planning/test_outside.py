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
        ("h,Y0_error,Z0_error\n0.1,0.25,1\n", "no column is headed n"),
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
    found = [(each.label, each.ns) for each in outside(tmp_path, content).record.outside]
    assert found == [("Mean", (8, 32)), ("High order", (8,))]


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
