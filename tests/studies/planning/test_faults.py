"""A config's faults are all told at once, each once, and before any work."""

import re
import unicodedata

import pytest
from study_inputs import LINEAR, plan_of

from bsdelab import InputError

FAULTY = """\
supplement: {titel: x}
studies:
  keys:
    problem: logistc
    schem: AMB
    K: 4
    colour: red
  sound-but-for-its-claims:
    problem: logistic
    scheme: heun
    n: [8, 16]
    figure: {panels: nothing}
    claims:
      - {statment: a, quantity: order, equals: 2}
      - {statement: b, quantity: order, equals: 2}
      - {statement: c, quantity: Y0_error_estimate, at_most: 1}
  entries:
    problem: [logistic, sine]
    n: 8
    series:
      - {scheme: heun, psi: -1}
      - {scheme: AMB, r: 9}
      - {scheme: missing.yaml}
      - {scheme: heun, problem: broken.yaml}
  a/b: {problem: sine, tol: 1e-3}
"""


def test_every_fault_is_told_once_with_its_line(tmp_path):
    (tmp_path / "broken.yaml").write_text(LINEAR.replace("-r*y", "-q*y"))
    with pytest.raises(InputError) as raised:
        plan_of(tmp_path, FAULTY)
    heading, *lines = str(raised.value).splitlines()
    assert heading == "13 faults:"
    assert sorted(re.search(r"(\w+)\.yaml, line (\d+): (\S+):", line).groups() for line in lines) == sorted(
        [
            ("config", "1", "supplement.titel"),
            ("config", "4", "studies.keys.problem"),
            ("config", "5", "studies.keys.schem"),
            ("config", "6", "studies.keys.K"),
            ("config", "7", "studies.keys.colour"),
            ("config", "12", "studies.sound-but-for-its-claims.figure.panels"),
            ("config", "14", "studies.sound-but-for-its-claims.claims[0].statment"),
            ("config", "16", "studies.sound-but-for-its-claims.claims[2].quantity"),
            ("config", "21", "studies.entries.series[0].psi"),
            ("config", "19", "studies.entries.n"),
            ("config", "23", "studies.entries.series[2].scheme"),
            ("broken", "4", "driver"),
            ("config", "25", "studies.a/b"),
        ]
    )


@pytest.mark.parametrize("name", ["अध्ययन", "การศึกษา", "مطالعه\u200cها", unicodedata.normalize("NFD", "café")])
def test_a_name_may_have_combining_marks(tmp_path, name):
    assert list(plan_of(tmp_path, f"studies: {{{name}: {{problem: sine, tol: 1e-3}}}}").studies) == [name]


def test_two_names_that_macos_takes_for_one_are_refused(tmp_path):
    studies = ", ".join(
        f"{unicodedata.normalize(form, 'été')}: {{problem: sine, tol: 1}}" for form in ("NFC", "NFD")
    )
    with pytest.raises(InputError, match="would overwrite"):
        plan_of(tmp_path, f"studies: {{{studies}}}")


@pytest.mark.parametrize(
    ("name", "written"),
    [("a\nb.yaml", r"a\nb.yaml"), ("a\u2028b.yaml", r"a\Lb.yaml"), ("a%0Ab.yaml", "a%0Ab.yaml")],
)
def test_a_file_that_a_bag_cannot_list_is_refused_by_the_plan(tmp_path, name, written):
    (tmp_path / name).write_text(LINEAR)
    with pytest.raises(InputError, match="the supplement cannot list"):
        plan_of(tmp_path, f'studies: {{s: {{problem: "{written}", tol: 1e-3}}}}')
