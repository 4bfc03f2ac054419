"""What people type is read where it has one meaning, and otherwise gets advice that works when followed."""

import math
import re

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from study_inputs import study_of

import bsdelab
from bsdelab import BsdeWarning, InputError
from bsdelab.inputs import lists
from bsdelab.inputs.formulas import evaluate
from bsdelab.inputs.values import to_integer, to_number, to_numbers
from bsdelab.inputs.yaml_tree import parse_yaml
from bsdelab.problems.lookup import catalogue_names, find_spec

POINTS = (-1.5, -0.25, 0.75, 1.5, 3.0)
K = 1.0


def values(text):
    return [evaluate(text, {"x": x, "K": K}) for x in POINTS]


def refusal(action, *arguments, **keywords):
    with pytest.raises(InputError) as caught:
        action(*arguments, **keywords)
    return str(caught.value)


def mean_of(terminal, **keys):
    problem = bsdelab.Problem(**{"T": 1, "x0": 0, "driver": 0, "terminal": terminal} | keys)
    return float(bsdelab.solve(problem, "crank-nicolson", n=4, diagnostics=False).Y0)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("pos(x)", lambda x: max(x, 0)),
        ("2*relu(x - K)", lambda x: 2 * max(x - K, 0)),
        ("(x - K)^+", lambda x: max(x - K, 0)),
        ("(x - K)^+ - 5", lambda x: max(x - K, 0) - 5),
        ("(x - K)^+ + (K - x)^{+}/2", lambda x: max(x - K, 0) + max(K - x, 0) / 2),
        ("-(x - K)_+^2", lambda x: -(max(x - K, 0) ** 2)),
        ("x⁺ - (x - 2)^(+)", lambda x: max(x, 0) - max(x - 2, 0)),
        ("x^+2 + x^-1 + 2^-(x)", lambda x: x**2 + 1 / x + 2**-x),
        ("np.exp(x)", math.exp),
        ("numpy.maximum(x, 0)*np.pi + math.e", lambda x: max(x, 0) * math.pi + math.e),
        ("scipy.stats.norm.cdf(x)", lambda x: (1 + math.erf(x / math.sqrt(2))) / 2),
        ("norm.pdf(x)", lambda x: math.exp(-x * x / 2) / math.sqrt(2 * math.pi)),
        ("log10(x^2) + log2(8) + log1p(x^2)", lambda x: math.log10(x * x) + 3 + math.log1p(x * x)),
        (
            "cot(x) + sech(x) + sigmoid(x)",
            lambda x: 1 / math.tan(x) + 1 / math.cosh(x) + 1 / (1 + math.exp(-x)),
        ),
        ("np.clip(x, 0, K) + pow(x, 3) + hypot(x, 2)", lambda x: min(max(x, 0), K) + x**3 + math.hypot(x, 2)),
        ("x.^2.*x", lambda x: x**3),
        ("5%*x - 2.5 %", lambda x: 0.05 * x - 0.025),
        ("1_000*x", lambda x: 1000 * x),
    ],
)
def test_a_form_with_one_meaning_is_read(typed, meant):
    assert values(typed) == pytest.approx([meant(x) for x in POINTS], rel=1e-14)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("x if x > 0 else 0", lambda x: max(x, 0)),
        ("K if x > K else x", lambda x: min(x, K)),
        ("x^2 - K if x >= K else 0", lambda x: x**2 - K if x >= K else 0),
        ("-1 if x < 0 else x if x < 2 else 7", lambda x: -1 if x < 0 else x if x < 2 else 7),
        ("3 + (x if 0 < x < 2 else 1)*2", lambda x: 3 + (x if 0 < x < 2 else 1) * 2),
        ("1 if x < 0 or x > 2 else 5", lambda x: 1 if x < 0 or x > 2 else 5),
        ("np.where((x > 0) & (x < K), x, -x)", lambda x: x if 0 < x < K else -x),
        ("IF(x > K, 2, 3)", lambda x: 2 if x > K else 3),
        ("0 < x < 1", lambda x: float(0 < x < 1)),
        ("x[0]^2", lambda x: x * x),
        ("0x10*x", None),
        ("lambda x: x**2", lambda x: x * x),
        ("g(x) = x - K", lambda x: x - K),
        ("|x - K|", lambda x: abs(x - K)),
        ("[x - K]^+", lambda x: max(x - K, 0)),
        (r"\frac{x + 1}{2} \cdot \exp{-x}", lambda x: (x + 1) / 2 * math.exp(-x)),
        ("x*1_{x > K}", lambda x: x * (x > K)),
        ("√2*x", lambda x: math.sqrt(2) * x),
        ("2x", lambda x: 2 * x),
    ],
)
def test_the_advice_on_a_formula_gives_what_was_meant(typed, meant):
    advised = refusal(values, typed).rpartition("write ")[2]
    expected = [meant(x) for x in POINTS] if meant else [16] * len(POINTS)
    assert values(advised) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("(x - K)^-", "max(-v, 0)"),
        ("x^- - 1", "max(-v, 0)"),
        ("neg(x)", "max(-v, 0)"),
        ("N(x)", "ncdf(v)"),
        ("K(x - 1)", "K*(...)"),
        ("Kx", "write K*x"),
        ("(x - K)^+ exp(-1)", "no operator"),
        ("1.5d-3", "write 1.5e-3"),
        ("1,000*x", "1000 for thousands"),
        ("x % 2", "no meaning"),
        ("5 % 2", "no meaning"),
    ],
)
def test_a_form_with_two_meanings_is_refused(typed, advice):
    assert advice in refusal(values, typed)


@pytest.mark.parametrize("typed", ["erfinv(x)", "atan2(x, 1)", "logit(x)", "W_T", "dt", "K2", "10k", "1 000"])
def test_no_look_alike_is_offered(typed):
    message = refusal(mean_of, typed, parameters={"K1": 1})
    assert "Did you mean" not in message and "*" not in message


@pytest.mark.parametrize("name", ["W_T", "W", "B_T", "S", "S_T", "X", "W(T)"])
def test_another_name_for_the_process_leads_to_x(name):
    advised = re.search(r"write (\w+)", refusal(mean_of, f"{name}^2"))[1]
    assert mean_of(f"{advised}^2") == pytest.approx(1)


def test_the_variables_of_a_paper_are_read():
    assert mean_of("X_T^2", driver="X_t*Z_t - Y_t") == mean_of("x^2", driver="x*z - y")
    assert "only the terminal" in refusal(mean_of, "x", driver="X_T")


def test_python_indices_lead_to_the_same_coordinates():
    advised = refusal(mean_of, "x[0] - 3*x[1]", x0=[1, 2]).rpartition("write ")[2]
    assert mean_of(advised, x0=[1, 2]) == pytest.approx(-5)


def test_an_undeclared_constant_leads_to_parameters():
    advised = re.search(r"as in (parameters: \{.*?\})", refusal(mean_of, "strike"))[1]
    assert mean_of("strike", **yaml.safe_load(advised)) == pytest.approx(1)


def test_a_percentage_is_the_decimal_and_no_absolute_tolerance():
    assert [to_number(text) for text in ("5%", "7%", "-0.35 %", "1e1%")] == [0.05, 0.07, -0.0035, 0.1]
    assert "is absolute" in refusal(bsdelab.solve, "logistic", tol="1%")


def whole_numbers(text):
    return [to_integer(item) for item in to_numbers(yaml.load(text, yaml.BaseLoader), is_whole=True)]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((text, [8, 16, 32]) for text in ("8 16 32", "8,16,32", "8, 16, 32", "8; 16; 32", "[8 16 32]")),
        ("(8, 16, 32)", [8, 16, 32]),
        ("2^3 2^4", [8, 16]),
        ("64,128,256", [64, 128, 256]),
        ("range(8, 64, 8)", list(range(8, 64, 8))),
        ("range(1, 4)", [1, 2, 3]),
        ("1_000", [1000]),
    ],
)
def test_a_list_with_one_meaning_is_read(typed, meant):
    assert whole_numbers(typed) == meant


@pytest.mark.parametrize(
    ("typed", "meanings"),
    [
        ("8..64", [[8, 16, 32, 64], list(range(8, 65))]),
        ("1..4", [[1, 2, 3, 4]]),
        ("1 to 3", [[1, 2, 3]]),
        ("8:8:32", [[8, 16, 24, 32]]),
        ("8:32:8", [[8, 16, 24, 32]]),
        ("16,384", [[16, 384], [16384]]),
        ("1 000", [[1000]]),
        ("0x10", [[16]]),
    ],
)
def test_the_advice_on_a_list_gives_each_of_its_meanings(typed, meanings):
    advised = re.findall(
        r"\[.*?\]|range\(.*?\)|(?<!of )\b\d+$", refusal(whole_numbers, typed).partition("write")[2]
    )
    assert [whole_numbers(text) for text in advised] == meanings


def test_real_numbers_keep_the_doubt_about_a_comma():
    assert [to_number(item) for item in to_numbers("linspace(0, 0.4, 5)")] == [0, 0.1, 0.2, 0.3, 0.4]
    assert to_numbers("0.1 0.2 1/3") == ["0.1", "0.2", "1/3"]
    for typed in ("0,5", "0,5 1,5", "1,5; 2", "1,000"):
        assert "decimal comma" in refusal(to_numbers, typed)


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.lists(st.sampled_from([*"0189.,;:- %()[]", "..", "range(", "linspace(", "e9", "^"]), max_size=9))
def test_any_text_is_a_list_or_refused(fragments):
    for is_flag in (False, True):
        try:
            assert all(isinstance(item, str) for item in lists.split("".join(fragments), is_flag=is_flag))
        except InputError as error:
            assert str(error)


CALL = {"T": 1, "x0": 1, "drift": "0.05*x", "diffusion": "0.2*x", "driver": "-0.05*y", "terminal": "x"}


@pytest.mark.parametrize(
    ("key", "typed"),
    [
        ("diffusion", "sigma"),
        ("drift", "mu"),
        ("driver", "f"),
        ("terminal", "g"),
        ("T", "maturity"),
        ("x0", "S0"),
    ],
)
def test_another_name_for_a_key_leads_to_ours(key, typed, tmp_path):
    keys = {typed if name == key else name: value for name, value in CALL.items()}
    (tmp_path / "call.yaml").write_text(yaml.safe_dump(keys))
    for message in (refusal(bsdelab.Problem, **keys), refusal(bsdelab.solve, tmp_path / "call.yaml")):
        advised = re.search(rf"unknown key '{typed}': write (\w+)", message)[1]
        followed = {advised if name == typed else name: value for name, value in keys.items()}
        assert mean_of(**followed) == pytest.approx(1, abs=1e-5)


def test_a_key_that_a_formula_uses_is_sent_to_the_parameters():
    keys = CALL | {"diffusion": "sigma*x", "sigma": 0.2}
    assert "parameters: {sigma:" in refusal(bsdelab.Problem, **keys)
    keys["parameters"] = {"sigma": keys.pop("sigma")}
    assert mean_of(**keys) == pytest.approx(1, abs=1e-5)


def test_keywords_get_the_errors_of_keys():
    assert "Did you mean 'driver'" in refusal(bsdelab.Problem, T=1, x0=0, drivr=0, terminal="x")
    assert refusal(bsdelab.Problem, x0=0, driver=0, terminal="x") == "T: this key is required"
    assert "Did you mean 'alpha'" in refusal(bsdelab.Scheme, a=1, b=[0, 1], alfa=1, beta=0)


def test_a_file_is_found_without_its_ending(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "call.yaml").write_text(yaml.safe_dump(CALL))
    (tmp_path / "trapezium.yml").write_text("{a: 1, b: [1/2, 1/2], alpha: 1, beta: 1}")
    assert float(bsdelab.solve("call", "trapezium", n=4).Y0) == pytest.approx(1, abs=1e-5)
    assert "Did you mean 'call.yaml'" in refusal(bsdelab.solve, "call.yml")
    assert refusal(bsdelab.solve, "logistic.yaml").endswith("write logistic")
    (tmp_path / "call.yml").touch()
    assert "call.yaml or call.yml" in refusal(bsdelab.solve, "call")


def test_a_parameter_that_no_formula_uses_warns_at_every_solve(tmp_path):
    (tmp_path / "put.yaml").write_text("T: 1\nx0: 0\nparameters: {vol: 0.2, c: 1}\ndriver: c\nterminal: x\n")
    for _ in range(2):
        with pytest.warns(BsdeWarning, match=r"put.yaml, line 3: parameters.vol: no formula uses") as seen:
            bsdelab.solve(tmp_path / "put.yaml", "heun", n=2)
        assert len(seen) == 1
    with pytest.warns(BsdeWarning, match="a Python function does not see it"):
        mean_of(lambda x: x, parameters={"strike": 1})
    assert not any(find_spec(name)[0].unused_names for name in catalogue_names())


def test_a_call_keeps_its_commas_inside_brackets_and_braces():
    text = "{c: linspace(0, 1,3), drift: [max(x1,0), min(1, max(x2, 0))], label: a (b, n: range(1, 3)}"
    assert parse_yaml(text, "")[0] == {
        "c": "linspace(0, 1,3)",
        "drift": ["max(x1,0)", "min(1, max(x2, 0))"],
        "label": "a (b",
        "n": "range(1, 3)",
    }


def test_a_range_typed_as_a_difference_in_a_config_warns_and_its_advice_sweeps(tmp_path):
    keys = "problem: logistic-ou, scheme: heun, n: 4, parameters: {{kappa: {}}}"
    (warning,) = study_of(tmp_path, keys.format("0.5-2.5")).warnings
    followed = study_of(tmp_path, keys.format(re.search(r"write (.*\))", warning)[1]))
    assert [each.keys["parameters.kappa"] for each in followed.record.series] == [0.5, 1, 1.5, 2, 2.5]
    assert followed.warnings == ()


def test_names_typed_as_one_text_lead_to_a_list(tmp_path):
    keys = "problem: logistic, r: 1, n: 8 16 32, scheme: "
    advised = re.search(r"write (\[.*?\])", refusal(study_of, tmp_path, f"{keys}'AMB, PC'"))[1]
    assert [each.ns for each in study_of(tmp_path, keys + advised).record.series] == [(8, 16, 32)] * 2
    assert "write every value" in refusal(whole_numbers, "[8, 16, ..., 64]")
