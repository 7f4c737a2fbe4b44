import contextlib
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import SweepError
from sweep.designs import make

FACTORS = {"a": [-2, 0, 3], "b": [0.5, 1.0, 4.0], "on": [True, False], "rule": ["x", "y z"]}
seeded = settings(derandomize=True, max_examples=200, deadline=None, database=None)


def kept(where, factors=FACTORS, **options):
    try:
        return make(factors, where=where, **options).feasible.ravel().tolist()
    except SweepError as error:
        if "No point satisfies" not in str(error):
            raise
        return [False] * len(list(itertools.product(*factors.values())))


def phrases(*parts):
    return st.tuples(*(st.just(part) if isinstance(part, str) else part for part in parts)).map(" ".join)


def one_of(words):
    return st.sampled_from(words.split(","))


# Small multiples of powers of two keep the arithmetic exact, so that Python's own answer is the reference.
numbers = st.recursive(
    one_of("a,b,2,0.25,1e1,a ** 2,-b ** 2,2 ** -1"),
    lambda inner: (
        phrases(inner, one_of("+,-,*"), inner)
        | phrases(inner, one_of("/,//,%"), one_of("b,2"))
        | phrases(one_of("(,-(,abs("), inner, ")")
        | phrases(one_of("min(,max("), inner, ",", inner, ")")
    ),
    max_leaves=5,
)
signs = one_of("<,<=,>,>=,==,!=")
conditions = st.recursive(
    phrases(numbers, signs, numbers)
    | phrases(numbers, signs, numbers, signs, numbers)
    | phrases(numbers, one_of("in,not in"), "[0, 3, b]")
    | one_of("on,True,rule == 'x',\"y z\" != rule,on == False"),
    lambda inner: phrases(inner, one_of("and,or"), inner) | phrases("not", inner) | phrases("(", inner, ")"),
    max_leaves=4,
)


@seeded
@given(conditions)
def test_a_condition_means_what_it_means_in_python(where):
    points = [dict(zip(FACTORS, row, strict=True)) for row in itertools.product(*FACTORS.values())]
    assert kept(where) == [bool(eval(where, {}, point)) for point in points]


@seeded
@given(st.lists(one_of("a,rule,on,1,1e999,'x',(,),[,],<,==,+,-,**,/,not,and,in,min,., ") | st.text(max_size=2)))
def test_any_text_is_evaluated_or_refused(words):
    with contextlib.suppress(SweepError):
        assert len(make(FACTORS, where=" ".join(words)).to_frame()) > 0


def test_sums_of_decimals_compare_as_they_are_written():
    tenths = {"a": [0.1, 0.2], "b": [0.1, 0.2]}
    assert kept("a + b == 0.3", tenths) == [False, True, True, False]
    assert kept("a + b > 0.3", tenths) == [False, False, False, True]


def test_an_undefined_number_fails_every_comparison():
    assert kept("a / a != 5", {"a": [0, 1]}) == kept("sqrt(a - 1) >= 0", {"a": [0, 1]}) == [False, True]
    assert kept("a < 9 ** 9 ** 9 ** 9", {"a": [1]}) == [True]


def test_constants_odd_names_and_other_spellings():
    assert kept("`tax rate` ≤ cap AND true", {"tax rate": [1, 2]}, fixed={"cap": 1, "unused": [1]}) == [True, False]
    assert kept("rule == ‘x’", {"rule": ["x", "y"]}) == [True, False]


def test_the_longest_and_deepest_conditions_work():
    assert kept("+".join(["a"] * 990) + " > 0", {"a": [0, 1]}) == [False, True]
    assert kept("abs(" * 29 + "a" + ")" * 29 + " > 0", {"a": [0, 1]}) == [False, True]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("ruel == 'x'", "Did you mean 'rule'"),
        ("rule == 'yz'", "no level 'yz'. Did you mean 'y z'"),
        ("rule == x", "needs quotation marks"),
        ("rule < 'x'", "no order"),
        ("rule == 1", "compares text with a number"),
        ("rule * 2 == 'x'", "arithmetic"),
        ("a = 1", "write '=='"),
        ("a > 1 && on", "write 'and'"),
        ("a + b", "not true or false"),
        ("a and on", "not true or false"),
        ("(a < b", r"expected '\)'"),
        ("a < 0,5", "expected an operator"),
        ("a.real > 0", "expected an operator"),
        ("open('f') > 0", "no function 'open'"),
        ("(" * 31 + "on" + ")" * 31, "nested"),
        ("not " * 100 + "on", "nested"),
        ("a<1 or " * 300 + "on", "limit is 2,000"),
        (3, "must be text"),
    ],
)
def test_a_mistake_is_named(where, message):
    with pytest.raises(SweepError, match=message):
        make(FACTORS, where=where)
