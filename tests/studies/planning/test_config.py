"""Reading a config, and expanding it into series."""

import json
import subprocess
import sys

import jsonschema
import pytest
import yaml
from study_inputs import HOSTILE, LINEAR, plan_of, quoted, study_of

from bsdelab import InputError, limits
from bsdelab.locations import PROJECT
from bsdelab.studies.planning.claim_scope import picked
from bsdelab.studies.planning.expansion import load_plan
from bsdelab.studies.planning.schema import config_schema

BASE = "problem: logistic, scheme: AMB, r: 2, n: [4, 8]"
CLEAN = """\
studies:
  études:
    problem: logistic
    scheme: [AMB, nystrom]
    r: [1, 2]
    K: [5, inf]
    T: 0.001
    n: [4, 8]
"""


def folders(study):
    return [series.record.folder for series in study.series]


def claiming(claim):
    return f"{BASE}, claims: [{{statement: x, {claim}}}]"


def test_lists_expand_and_r_only_for_families(tmp_path):
    study = study_of(
        tmp_path, "problem: logistic, scheme: [AMB, milne], r: [1, 2], K: [auto, inf], n: [8, 4]"
    )
    assert folders(study) == [
        f"logistic/{name}"
        for name in ("AMB-r1-K5", "AMB-r1-Kinf", "AMB-r2-K7", "AMB-r2-Kinf", "milne-r4-K9", "milne-r4-Kinf")
    ]
    assert study.run_files[:2] == [f"results/s/runs/logistic/AMB-r1-K5/n{n}.nc" for n in (4, 8)]


def test_an_entry_overrides_its_study(tmp_path):
    study = study_of(tmp_path, f"{BASE}, K: 7, series: [{{}}, {{r: 3, x0: -0.5, n: 16, label: moved}}]")
    first, second = study.series
    assert (first.record.ns, first.task.settings.r, first.task.problem.x0) == ((4, 8), 2, (0,))
    assert (second.record.ns, second.task.settings.r, second.task.problem.x0) == ((16,), 3, (-0.5,))
    assert second.task.settings.K == 7
    assert second.record.name() == "moved"


def test_a_new_series_or_label_changes_no_other_job(tmp_path):
    before = study_of(tmp_path, f"{BASE}, series: [{{K: 7}}]")
    after = study_of(tmp_path, f"{BASE}, series: [{{K: 7, label: renamed}}, {{T: 2, grading: 2, psi: 0}}]")
    assert folders(after)[0] == folders(before)[0]
    assert after.series[0].task.as_json() == before.series[0].task.as_json()


def test_close_values_get_their_own_paths(tmp_path):
    study = study_of(tmp_path, f"{BASE}, T: [0.1, 0.10000000000000002, 1e22]")
    assert len(set(folders(study))) == 3


def test_files_with_one_name_stay_apart_and_survive_archiving(tmp_path):
    for k, name in enumerate(("a/logistic.yaml", "b é/logistic.yaml")):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(LINEAR.replace("T: 1", f"T: {k + 2}"))
    problems = "[logistic, a/logistic.yaml, 'b é\\logistic.yaml']"
    plan = plan_of(tmp_path, f"studies: {{s: {{problem: {problems}, scheme: heun, n: 4}}}}")
    series = plan.studies["s"].series
    assert [each.task.problem.T for each in series] == [1, 2, 3]
    assert len({each.record.keys["problem"] for each in series}) == 3

    archive = tmp_path / "archive"
    for name, file in plan.user_files.items():
        (archive / name).parent.mkdir(parents=True, exist_ok=True)
        (archive / name).write_bytes(file.read_bytes())
    again = plan_of(archive, json.dumps(plan.resolved_config))
    assert again.run_files == plan.run_files
    assert again.studies["s"].for_collecting() == plan.studies["s"].for_collecting()


def test_a_finer_solve_is_shared_and_made_only_where_needed(tmp_path):
    (tmp_path / "p.yaml").write_text(LINEAR)
    plan = plan_of(
        tmp_path,
        """
        studies:
          a: {problem: [p.yaml, logistic, hjb], scheme: [heun, milne], n: 8}
          b: {problem: p.yaml, scheme: heun, n: 8, parameters: {kappa: [1, 2]}}
          c: {problem: hjb, scheme: heun, n: 8, T: 2}
        """,
    )
    solved = [(task.problem.name, task.problem.parameters.get("kappa")) for task in plan.references.values()]
    assert solved == [("p", 1), ("p", 2), ("hjb", None)]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("AMB", "amb").replace("nystrom", "Nyström").replace("logistic", "Logistic").encode(),
        CLEAN.replace("0.001", "1e-3").replace("inf", ".inf").encode(),
        CLEAN.replace("0.001", "10^−3").replace("[4, 8]", "[8.0, 2^2, 4]").encode(),
        CLEAN.replace("[1, 2]", "\n      - 1\n      - '2'").replace("    ", "\u00a0" * 4).encode(),
    ],
)
def test_ordinary_variants_give_the_same_jobs(tmp_path, saved):
    clean = plan_of(tmp_path, CLEAN).studies["études"]
    (tmp_path / "saved.yaml").write_bytes(saved)
    assert load_plan(tmp_path / "saved.yaml").studies["études"].for_collecting() == clean.for_collecting()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"{BASE}, K: 4", r"studies\.s\.K: must be odd"),
        (f"{BASE}, K: [5, 33]", r"K\[1\]: 33 is above the limit"),
        (f"{BASE}, series: [{{r: 5}}]", r"studies\.s\.n: .*r = 5.*not 4"),
        (BASE.replace("AMB", "AMD"), "unknown scheme 'AMD'. Did you mean 'AMB'"),
        (BASE.replace("logistic", "logistc"), "Did you mean 'logistic'"),
        (BASE.replace("logistic", "absent.yaml"), "no problem file 'absent.yaml'"),
        (f"{BASE}, gradng: 2", "unknown key 'gradng'. Did you mean 'grading'"),
        (f"{BASE}, series: [{{lable: x}}]", r"series\[0\]\.lable: .*Did you mean 'label'"),
        (f"{BASE}, T: 0,5", "decimal comma"),
        (f"{BASE}, r: 3", "duplicate key 'r'"),
        (f"{BASE}, K: []", "the list is empty"),
        (f"{BASE}, parameters: {{kappa: 1}}", "unknown parameter 'kappa'"),
        (f"{BASE}, x0: [0, 0]", "needs d = 1"),
        (f"{BASE}, tol: 1e-6", "cannot be combined with tol"),
        (f"{BASE}, seed: 1", "only a study with experiment: stability"),
        (f"{BASE}, figure: {{panels: shceme}}", "Did you mean 'scheme'"),
        (f"{BASE}, figure: {{measures: T_Y}}", "no series has T_Y"),
        (f"{BASE}, series: [{{label: a}}, {{label: b}}]", r"series\[1\]: would write to"),
        (f'{BASE}, series: [{{label: "\\alpha"}}]', "control character"),
        (BASE.replace("[4, 8]", str(limits.N + 1)), "above the limit"),
        (BASE.replace("r: 2", f"r: {limits.R + 1}"), "above the limit"),
        (BASE.replace(", n: [4, 8]", ""), "needs a number of steps"),
        (BASE.replace("r: 2, ", ""), "give its number of steps r"),
        (BASE.replace("AMB", "milne"), "has r = 4, not 2"),
        (BASE.replace("AMB", "BDF") + ", grading: 2", "fixed coefficients"),
        (BASE.replace("logistic", "hjb") + ", experiment: truncation", "need a solution"),
        ("problem: hjb, series: [{tol: 1e-4}, {scheme: heun, n: 4}]", "make two studies"),
        (claiming("quantity: E_Y_rat, at_least: 1"), "Did you mean 'E_Y_rate'"),
        (claiming("quantity: E_Y_rate"), "give either equals"),
        (claiming("quantity: E_Y_rate, at_least: m"), "unknown name 'm'"),
        (claiming("quantity: T_Y_rate, at_least: 1"), "cannot be measured"),
        (claiming("quantity: b, equals: [1, x]"), "expected a number or a fraction"),
        (claiming("quantity: hc, equals: true, where: {scheme: [AMB, PC]}"), "no series has 'PC'"),
        (claiming("quantity: Y0_error, at_most: 1, where: {n: 16}"), "no run with n = 16"),
        (claiming("quantity: Y0_rate, at_most: 1, where: {n: 8}"), "one of a whole series"),
        (claiming("quantity: Y0_error, at_most: 1, relative_to: {r: 2}"), "picks no series"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        study_of(tmp_path, keys)
    assert str(caught.value).startswith(f"{tmp_path / 'config.yaml'}, line 2: ")


def test_a_fault_in_an_inherited_key_points_to_where_it_was_written(tmp_path):
    with pytest.raises(InputError, match=r"line 5: studies\.s\.n:"):
        plan_of(tmp_path, "studies:\n s:\n  problem: logistic\n  series: [{scheme: milne}]\n  n: [2, 8]\n")


@pytest.mark.parametrize("name", ["../up", "a/b", "$(x)", "{x}", ".hidden", "claims.csv", "S", "x" * 101])
def test_a_study_cannot_take_an_unsafe_name(tmp_path, name):
    with pytest.raises(InputError, match=r"folder|overwrite"):
        plan_of(tmp_path, f"studies:\n  s: {{{BASE}}}\n  {quoted(name)}: {{{BASE}}}\n")


def test_names_in_files_never_reach_a_path(tmp_path):
    (tmp_path / "p.yaml").write_text(f"name: {quoted('../' + HOSTILE)}\n{LINEAR}", encoding="utf-8")
    plan = plan_of(tmp_path, "studies: {s: {problem: p.yaml, scheme: heun, n: 4}}")
    for file in plan.run_files:
        assert all(part[0] != "." and part.isascii() for part in file.split("/"))
        assert not set(file) & set(" $`{}'\"\\|&<>*")


def test_too_many_runs_are_refused_without_expanding_them(tmp_path):
    values = list(range(1, 1001))
    with pytest.raises(InputError, match=f"2,000,000,000 runs, above the limit of {limits.RUNS:,}"):
        study_of(tmp_path, f"{BASE}, T: {values}, parameters: {{a: {values}, b: {values}}}")


def test_the_committed_schema_is_that_of_the_models():
    committed = (PROJECT / "workflow" / "config.schema.json").read_text(encoding="utf-8")
    assert committed == config_schema(), "run: bsdelab job schema > workflow/config.schema.json"


def test_the_schema_takes_the_shipped_configs_and_refuses_a_misspelt_key():
    schema = json.loads(config_schema())
    for name in ("examples/study/config.yaml", "examples/sweep.yaml", "config.yaml"):
        config = yaml.safe_load((PROJECT / name).read_text(encoding="utf-8"))
        jsonschema.validate(config, schema)
    config["studies"]["figure1"]["series"][0]["shceme"] = "AMB"
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config, schema)


def test_planning_the_default_config_imports_no_numerical_library():
    code = (
        "import sys, pathlib, bsdelab.studies.workflow.jobs, bsdelab.studies.workflow.launch as launch;"
        "bsdelab.studies.planning.expansion.load_plan(pathlib.Path('config.yaml'));"
        "print({'numpy', 'sympy', 'xarray', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=PROJECT, text=True) == "set()\n"


@pytest.mark.parametrize(
    ("where", "names"),
    [
        ("scheme: mine.yaml", ["Ours"]),
        ("scheme: mine", ["Ours"]),
        ("scheme: Ours", ["Ours"]),
        ("scheme: heun.yaml", ["Theirs"]),
        ("scheme: heun", ["heun"]),
        ("problem: ./linear.yaml, scheme: [heun, mine.yaml]", ["Ours", "heun"]),
    ],
)
def test_a_claim_picks_a_scheme_or_a_problem_by_its_file_or_its_name(tmp_path, where, names):
    euler = "a: [1]\nb: [1, 0]\nalpha: [1]\nbeta: [1]\n"
    for file, name, text in [("mine", "Ours", euler), ("heun", "Theirs", euler), ("linear", "Decay", LINEAR)]:
        (tmp_path / f"{file}.yaml").write_text(f"name: {name}\n{text}")
    claim = f"{{statement: s, quantity: order, at_least: 1, where: {{{where}}}}}"
    keys = f"problem: linear.yaml, scheme: [mine.yaml, heun.yaml, heun], n: 4, claims: [{claim}]"
    study = study_of(tmp_path, keys).record
    assert [study.series[k].keys["scheme"] for k in picked(study.claims[0].where, study)] == names


def test_a_file_name_that_two_schemes_share_picks_neither(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "s.yaml").write_text("a: [1]\nb: [1, 0]\nalpha: [1]\nbeta: [1]\n")
    claim = "{statement: s, quantity: order, at_least: 1, where: {scheme: b/s.yaml}}"
    with pytest.raises(InputError, match=r"where: several files are called 's.yaml'; write s or s \(2\)"):
        study_of(tmp_path, f"problem: logistic, scheme: [a/s.yaml, b/s.yaml], n: 4, claims: [{claim}]")
