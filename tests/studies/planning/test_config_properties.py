"""Seeded properties of the config reader."""

import json
from itertools import product

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from study_inputs import plan_of

from bsdelab import InputError
from bsdelab.studies.planning.config import Claim, Figure, Study

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=60)
SOUND = {
    "problem": "logistic",
    "scheme": "AMB",
    "r": [1, 2],
    "n": [4, 8],
    "figure": {},
    "series": [{}],
    "claims": [{"statement": "x", "quantity": "Y0_error", "at_most": 1, "where": {}}],
}
WORDS = st.sampled_from(
    ["auto", "inf", "AMB", "heun", "hjb", "exact", "r", "1e-3", "-1", "9**9**9", "n", "\0"]
)
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 40) | st.floats() | WORDS | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)
PLACES = [
    *((key,) for key in Study.model_fields),
    *(("series", 0, key) for key in Study.model_fields),
    *(("figure", key) for key in Figure.model_fields),
    *(("claims", 0, key) for key in Claim.model_fields),
    *(("claims", 0, "where", key) for key in ("problem", "scheme", "K", "label", "parameters")),
]


def some(values):
    return st.lists(values, min_size=1, max_size=2, unique=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("configs")


@SEEDED
@given(
    schemes=some(st.sampled_from(["AMB", "ABB", "PC", "heun"])),
    rs=some(st.integers(2, 6)),
    Ks=some(st.sampled_from([3, 9, 31, "inf"])),
    Ts=some(st.floats(1e-3, 1e3)),
    ns=some(st.integers(6, 10**6)),
    flow=st.booleans(),
)
def test_each_combination_has_exactly_one_run(folder, schemes, rs, Ks, Ts, ns, flow):
    study = {"problem": "logistic", "scheme": ["ABB-short", *schemes], "r": rs, "K": Ks, "T": Ts, "n": ns}
    plan = plan_of(folder, yaml.safe_dump({"studies": {"s": study}}, default_flow_style=flow))
    found = [
        (
            series.task.scheme,
            series.task.settings.r,
            series.record.keys["K"],
            series.task.problem.T,
            n,
        )
        for series in plan.studies["s"].series
        for n in series.record.ns
    ]
    wanted = {(s, 1 if s == "heun" else r, *rest) for s, r, *rest in product(study["scheme"], rs, Ks, Ts, ns)}
    assert set(found) == wanted
    assert len(found) == len(wanted) == len({file.casefold() for file in plan.run_files})
    assert plan_of(folder, json.dumps(plan.resolved_config)).run_files == plan.run_files


@settings(SEEDED, max_examples=400)
@given(place=st.sampled_from(PLACES), junk=JUNK)
def test_any_value_is_read_or_refused_with_its_line(folder, place, junk):
    study = parent = json.loads(json.dumps(SOUND))
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = junk
    try:
        plan = plan_of(folder, yaml.safe_dump({"studies": {"s": study}}))
    except InputError as error:
        assert "config.yaml, line " in str(error)
    else:
        assert json.loads(json.dumps(plan.studies["s"].for_collecting(), allow_nan=False))["tasks"]
