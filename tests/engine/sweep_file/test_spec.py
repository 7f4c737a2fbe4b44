import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import SweepError
from sweep._engine.planning.plan import make_plan
from sweep._engine.planning.request import SweepRequest
from sweep._engine.sweep_file.spec import Spec, read_spec, validate, with_settings

CLEAN = """model = "régime.py:f"
replications = 3
[design]
kind = "nolh"
[factors]
x = { low = 0.5, high = 2 }
"""


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("= 3", "= 3.0").encode(),
        CLEAN.replace("replications", "Replications").replace("[design]\nkind", "[ DESIGN ]\n\n Kind").encode(),
        b'{"model": " r\\u00e9gime.py:f", "replications": 3, "design": {"kind": "nolh"}, '
        b'"factors": {"x ": {"low": 0.5, "high": 2}}}',
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(project, saved):
    (project.path / "saved.toml").write_bytes(saved)
    assert read_spec(project.path / "saved.toml") == read_spec(project.write("clean.toml", CLEAN))


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("x=3", {"factors": {"x": [3]}, "fixed": {"y": 1}}),
        ("y=a,b", {"factors": {"x": [1, 2], "y": ["a", "b"]}}),
        ("y=True", {"factors": {"x": [1, 2]}, "fixed": {"y": True}}),
        ("y='a,b'", {"factors": {"x": [1, 2]}, "fixed": {"y": "a,b"}}),
        ("fixed.x=.5", {"fixed": {"y": 1, "x": 0.5}}),
        ("design.where=x < 2", {"factors": {"x": [1, 2]}, "fixed": {"y": 1}, "design": {"where": "x < 2"}}),
    ],
)
def test_set(setting, expected):
    assert with_settings(validate({"factors": {"x": [1, 2]}, "fixed": {"y": 1}}), [setting]) == validate(expected)


WORDS = st.sampled_from(
    [*Spec.model_fields, "kind", "where", "points", "low", "high", "steps", "x", "n", "x < n", "lhs"]
)
LEAVES = st.one_of(WORDS, st.integers(-3, 40), st.floats(), st.booleans(), st.none(), st.text(max_size=4))
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=4))
TABLES = st.dictionaries(st.sampled_from("xn"), VALUES)


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.fixed_dictionaries({}, optional={"factors": TABLES, "fixed": TABLES, "cross": TABLES, "design": VALUES})
    | st.dictionaries(WORDS, VALUES, max_size=3)
)
def test_any_document_gives_a_plan_or_a_message(tmp_path_factory, document):
    def model(x: float = 0, n: int = 0):
        return x

    with suppress(SweepError):
        plan = make_plan(SweepRequest(validate(document), tmp_path_factory.getbasetemp(), "name", model))
        recorded = json.loads(json.dumps(plan.resolved()))
        again = make_plan(SweepRequest(validate(recorded), plan.request.folder, "name", model))
        assert again.resolved() == plan.resolved()
        assert all((again.points.factors[name] == values).all() for name, values in plan.points.factors.items())


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@given(st.binary(max_size=60) | st.text("[]{}=,.\"'\n #x1", max_size=40).map(str.encode))
def test_any_bytes_give_a_sweep_or_a_message(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "any.toml").write_bytes(content)
    try:
        assert isinstance(read_spec(path), Spec)
    except SweepError as error:
        assert "any.toml" in str(error)
