"""Formulas are read, and never run."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_app.methods.statistics.formula import FormulaError, parse_formula


@pytest.mark.parametrize(
    ("text", "terms", "groupings"),
    [
        ("group * trial + sex + (1 | litter)", "group trial sex group:trial", {("litter",): ()}),
        ("~ (1|cage) + b*a", "b a b:a", {("cage",): ()}),
        ("a + (1 + trial || litter/cage)", "a", {("litter",): ("trial",), ("litter", "cage"): ("trial",)}),
        ("(a + b + c)^2 - a:b", "a b c a:c b:c", {}),
        ("group / factor( site )", "group group:C(site)", {}),
        ("pet_trc-FDG_Ce + log(`my.weight(kg)`)", "pet_trc-FDG_Ce log(my.weight(kg))", {}),
        ("âge + I(âge^2) + v1:v0", "âge I(âge**2) v1:v0", {}),
        ("1", "", {}),
    ],
)
def test_terms_and_groupings(text, terms, groupings):
    formula = parse_formula(text)
    assert " ".join(":".join(term) for term in formula.terms) == terms and formula.groupings == groupings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("percent ~ group", "name the outcome in y"),
        ("group *", "too few arguments"),
        ("group trial", "between `group` and `trial`"),
        ("(group + sex", "bracket"),
        ("group + 1 | litter", "in brackets"),
        ("0 + group", "intercept"),
        ("group-1", "intercept"),
        ("age**2", r"I\(a\*\*2\)"),
        ("(a + b)**99", "A power"),
        ("*".join("abcdefg"), "127 terms"),
        ("+".join(["a"] * 30), "30 times"),
        ("*".join("abcdefghijklmnopqrstuvwx"), "thousands of terms"),
        (f"a + (1 | {'*'.join('bcdefghijklmnopqrstuvwx')})", "thousands of terms"),
        pytest.param("(" * 900 + "a" + ")" * 900, "1800 signs", id="deep brackets"),
        pytest.param("a" * 2001, "2001 characters", id="a long text"),
        ("", "empty"),
        ("group + {age + 1}", "cannot hold {"),
    ],
)
def test_what_cannot_be_read_is_explained(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(text)


@pytest.mark.parametrize(
    "call", ["open('{}', 'w')", "I(open('{}', 'w'))", "C(a, open('{}', 'w'))", "{{open('{}', 'w')}}"]
)
def test_nothing_is_run(tmp_path, call):
    with pytest.raises(FormulaError):
        parse_formula(call.format(tmp_path / "made"))
    assert not (tmp_path / "made").exists()


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from([*"ab12+-*/:^()|~` .", "C(a)", "(1|g)", "**", "v"]), max_size=10))
def test_any_text_gives_terms_or_a_reason(pieces):
    try:
        formula = parse_formula("".join(pieces))
    except FormulaError as error:
        assert str(error).endswith(".")
    else:
        assert {name for term in formula.terms for name in term} == set(formula.variables)
