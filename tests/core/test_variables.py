"""The dataset's variables, from tables as labs keep them."""

import json

import numpy as np
import pandas as pd
import pytest

from bids_app.errors import InputError
from bids_app.inputs.participants import Participants

VISITS = [("sub-1", "ses-a"), ("sub-1", "ses-b")]


def put(root, name, text, **sidecar):
    (root / name).parent.mkdir(exist_ok=True)
    (root / name).write_text(text.replace(" | ", "\t"))
    if sidecar:
        (root / name).with_suffix(".json").write_text(json.dumps(sidecar))


@pytest.fixture
def read(tmp_path):
    def variables(sidecar=None, **columns):
        ids = [f"sub-{n:02}" for n in range(len(next(iter(columns.values()))))]
        text = pd.DataFrame({"participant_id": ids, **columns}).to_csv(sep="\t", index=False)
        put(tmp_path, "participants.tsv", text, **sidecar or {})
        return Participants(tmp_path).variables([(name, None) for name in ids])

    return variables


def cells(variables, name):
    return list(variables.table[name].astype(object).fillna("?"))


@pytest.mark.parametrize("word", ["null", "None", "NA", "NULL"])
def test_a_word_for_nothing_is_a_level_beside_others_and_missing_among_numbers(read, word):
    levels = ["wt", "het", word] * 3
    found = read(genotype=levels, weight=[word, *"12345678"], sex=["M", "F", word] * 3)
    assert cells(found, "genotype") == levels and cells(found, "weight")[:2] == ["?", 1]
    assert cells(found, "sex")[:3] == ["M", "F", "?"]


def test_a_knockout_needs_no_word_but_an_unclear_na_is_named(read, caplog):
    assert "null" in cells(read(genotype=["wt", "wt", "null"]), "genotype") and not caplog.text
    assert cells(read(group=["a"] * 5 + ["b"] * 5 + ["NA"]), "group")[-1] == "?" and not caplog.text
    assert cells(read(region=["BLA", "NA"] * 2), "region")[-1] == "NA" and "holds NA 2 times" in caplog.text


def test_the_sidecars_levels_settle_what_is_missing(read, caplog):
    regions = ["BLA"] * 6 + ["NA"]
    assert cells(read({"region": {"Levels": {"BLA": "", "NA": ""}}}, region=regions), "region") == regions
    assert cells(read({"region": {"Levels": {"BLA": ""}}}, region=["BLA", "NA"] * 2), "region")[1] == "?"
    coded = read({"score": {"Levels": {"-999": "missing"}}}, score=["-999", "1", "2"])
    assert cells(coded, "score") == ["?", 1, 2] and "Levels" not in coded.described["score"] and not caplog.text


def test_no_dose_is_a_level_and_a_code_for_missing_is_named(read, caplog):
    assert cells(read(dose=["None", "5", "10"] * 3), "dose")[:3] == ["None", "5", "10"]
    assert read(score=["-999", "1", "2"]) and "score holds -999" in caplog.text


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("group", ["lesion", "lesion", "Lesion"], ["lesion"] * 3),
        ("group", ["wild type", "wild type", "Wild-Type"], ["wild type"] * 3),
        ("sex", ["M", "M", "male", "f"], ["M", "M", "M", "f"]),
        ("genotype", ["AA", "Aa", "aa", "S/L", "s/l"], None),
        ("cue", ["CS+", "CS-", "CS", "2.8 kHz", "28 kHz", "1-2", "12", "lag -5", "lag-5", "lag 5", "A-B", "AB"], None),
    ],
)
def test_spellings_are_merged_and_named_unless_they_can_differ_in_meaning(read, caplog, name, typed, meant):
    assert cells(read(**{name: typed}), name) == (meant or typed)
    assert ("spelt in several ways" in caplog.text) == bool(meant)


def test_a_slip_is_named_and_left(read, caplog):
    groups = ["control"] * 4 + ["contorl"] + ["paired", "unpaired"] * 2
    assert cells(read(group=groups), "group") == groups
    assert "'contorl' and 'control'" in caplog.text and len(caplog.records) == 1


def test_codes_with_levels_are_described_as_a_category(read):
    sidecar = {"Site": {"Levels": {"1": "north", "2": "south"}}, "fear": {"Levels": {"1": "none", "7": "most"}}}
    found = read(sidecar, site=list("12121"), fear=list("12347"), stai_s=list("12345"))
    assert found.described == {"site": {"Levels": {"1": "north", "2": "south"}}, "fear": {}, "stai_s": {}}


def test_a_fault_in_one_column_stops_only_what_uses_it(tmp_path, caplog):
    rows = "participant_id | species | note | note | grams | age\nsub-1 | rat | a | b | 1,250 | 3\n"
    put(tmp_path, "participants.tsv", rows + "sub-2 | rat | c | d | 1,300 | old\n", age={"Units": "year"})
    put(tmp_path, "phenotype/broken.tsv", "animal | score\n1 | 2\n")
    people = Participants(tmp_path)
    assert people.species("1").name == "rat" and people.age("1") == 3 and not caplog.text
    assert list(people.variables([("sub-1", None)]).table) == ["participant_id", "session_id", "species", "age"]
    assert all(word in caplog.text for word in ("named note", "1,250")) and list(people.faults) == [
        tmp_path / "phenotype/broken.tsv"
    ]
    with pytest.raises(InputError, match="age is 'old'"):
        people.age("2")


def test_ids_that_lost_their_zeros_are_named(tmp_path, caplog):
    put(tmp_path, "participants.tsv", "participant_id\nsub-01\nsub-10\n")
    put(tmp_path, "phenotype/infant.tsv", "participant_id | nervous\n1 | 3\n10 | 4\n")
    found = Participants(tmp_path).variables([("sub-01", None), ("sub-10", None)])
    assert cells(found, "nervous") == ["?", 4] and "rows of sub-1 match no participant" in caplog.text
    assert "Is sub-1 sub-01?" in caplog.text


def test_ages_come_to_one_unit_and_one_with_none_is_not_guessed(tmp_path, caplog):
    for label, age, unit in (("1", 60.875, "days"), ("2", 12, "month"), ("3", 18, "month"), ("4", 5, None)):
        sidecar = {"age": {"Units": unit}} if unit else {}
        put(tmp_path, f"sub-{label}/sub-{label}_sessions.tsv", f"session_id | Age\nses-a | {age}\n", **sidecar)
    found = Participants(tmp_path).variables([(f"sub-{label}", "ses-a") for label in "1234"])
    np.testing.assert_allclose(found.table["age"], [2, 12, 18, np.nan])
    assert found.described["age"] == {"Units": "month"} and "sub-4_sessions.tsv: age is in no stated" in caplog.text


@pytest.mark.parametrize("name", ["age_months", "Age (months)", "age in months"])
def test_a_unit_may_stand_in_the_name(tmp_path, name):
    put(tmp_path, "participants.tsv", f"participant_id | species | {name}\nsub-1 | rhesus | 6\n")
    assert Participants(tmp_path).age("1") == 0.5


def test_each_visit_has_its_own_row_and_one_without_gets_what_they_agree_on(tmp_path, caplog):
    rows = "participant_id | session_id | sex | age\nsub-1 | ses-a | F | 1\nsub-1 | ses-b | F | 2\n"
    put(tmp_path, "participants.tsv", rows)
    people = Participants(tmp_path)
    assert [people.age("1", label) for label in "abc"] == [1, 2, None]
    assert cells(people.variables(VISITS), "age") == [1, 2] and not caplog.text
    found = people.variables([("sub-1", "ses-c")])
    assert (cells(found, "sex"), cells(found, "age")) == (["F"], ["?"]) and "no row names sub-1 ses-c" in caplog.text


def test_the_only_row_holds_for_every_visit(tmp_path):
    put(tmp_path, "participants.tsv", "participant_id | session_id | group\nsub-1 | ses-a | lesion\n")
    assert cells(Participants(tmp_path).variables(VISITS), "group") == ["lesion"] * 2


def test_a_test_of_one_visit_holds_for_recordings_with_no_session_and_for_no_other_visit(tmp_path, caplog):
    rows = "participant_id | session_id | nervous\nsub-1 | infant | 3\nsub-2 | infant | 1\nsub-2 | adult | 2\n"
    put(tmp_path, "phenotype/temperament.tsv", rows)
    found = Participants(tmp_path).variables([("sub-1", None), ("sub-1", "ses-a"), ("sub-2", None)])
    assert cells(found, "nervous") == [3, "?", "?"] and "several rows" in caplog.text


def test_one_table_at_the_root_may_hold_all_visits(tmp_path):
    put(tmp_path, "sessions.tsv", "participant_id | session_id | age\nsub-1 | ses-a | 1\nsub-1 | ses-b | 2\n")
    people = Participants(tmp_path)
    assert cells(people.variables(VISITS), "age") == [1, 2] and people.age("1", "b") == 2


def test_columns_that_differ_in_a_sign_or_beside_each_other_stay_apart(tmp_path):
    put(tmp_path, "sub-1/sub-1_sessions.tsv", "session_id | CD4+ | CD4- | t | T\nses-a | 1 | 2 | 3 | 4\n")
    assert list(Participants(tmp_path).variables(VISITS[:1]).table.iloc[0, 2:]) == [1, 2, 3, 4]


def test_a_session_that_lost_its_zero_is_named(tmp_path, caplog):
    put(tmp_path, "sub-1/sub-1_sessions.tsv", "session_id | age\n1 | 3\n")
    assert cells(Participants(tmp_path).variables([("sub-1", "ses-01")]), "age") == ["?"]
    assert "it has ses-1 but no ses-01" in caplog.text
