import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import InputError
from bids_app.inputs.participants import Participants
from bids_app.inputs.tables import read_table, to_numbers
from bids_app.inputs.text import read_json
from bids_app.outputs.formats import read_file, write_file

CLEAN = """\
participant_id\tspecies\tweight\tcage\tkeeper
sub-001\tmacaca mulatta\t4.5\t007\tZoë
sub-002\thomo sapiens\tn/a\t012\tn/a
"""
SAVED_AS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "semicolons and decimal commas": CLEAN.replace("\t", ";").replace("4.5", "4,5").encode(),
    "commas": CLEAN.replace("\t", ",").encode(),
    "excel's hint": ("sep=;\n" + CLEAN.replace("\t", ";")).encode(),
    "NA": CLEAN.replace("n/a", "NA").encode(),
    "blank rows": ("\n" + CLEAN.replace("\n", "\n\t\t\t\t\n")).encode(),
    "stray spaces": CLEAN.replace("\t", " \t\u00a0").encode(),
    "empty columns": CLEAN.replace("\n", "\t\t\n").encode(),
    "capitals": CLEAN.replace("participant_id\tspecies", "Participant_ID\tSpecies").encode(),
    "a title": ("Colony of 2024\n\n" + CLEAN).encode(),
    "spaced names": CLEAN.replace("participant_id", "Participant ID").encode(),
    "pandas' row numbers": CLEAN.replace("participant_id", "\tparticipant_id").replace("sub-00", "0\tsub-00").encode(),
    "R's row numbers": CLEAN.replace("sub-001", "1\tsub-001").replace("sub-002", "2\tsub-002").encode(),
    "a row pasted twice": (CLEAN + CLEAN.splitlines()[1]).encode(),
    "a formula's error": CLEAN.replace("sapiens\tn/a", "sapiens\t#DIV/0!").encode(),
    "decomposed accents": CLEAN.replace("ë", "e\u0308").encode(),
    "unbreakable spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "no prefix": CLEAN.replace("sub-", "").encode(),
}


def participants(root, text, **sidecar):
    (root / "participants.tsv").write_bytes(text if isinstance(text, bytes) else text.encode())
    if sidecar:
        (root / "participants.json").write_text(json.dumps(sidecar))
    return Participants(root)


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_spreadsheets_table_reads_as_the_clean_one(tmp_path, content):
    people = participants(tmp_path, content)
    table = people.variables([("sub-001", None), ("sub-002", None)]).table
    assert list(table.columns) == ["participant_id", "session_id", "species", "weight", "cage", "keeper"]
    np.testing.assert_array_equal(table["weight"], [4.5, np.nan])
    assert list(table["cage"]) == ["007", "012"]
    assert list(table["keeper"].fillna("")) == ["Zoë", ""]
    assert [people.species(subject).name for subject in ("001", "002")] == ["macaque", "human"]


@pytest.mark.parametrize(
    ("name", "species"),
    [("Macaca Mulatta", "macaque"), ("rhesus", "macaque"), ("M. fascicularis", "macaque"), ("Mus musculus", "mouse")],
)
def test_species_by_any_name(tmp_path, name, species):
    assert participants(tmp_path, f"participant_id\tspecies\nsub-1\t{name}\n").species("1").name == species


def test_an_unknown_species_has_no_brain_and_an_unstated_one_is_assumed_human(tmp_path):
    people = participants(tmp_path, "participant_id\tspecies\nsub-1\tSus scrofa\nsub-2\tn/a\n")
    assert people.species("1").brain is None
    assert (people.species("2").name, people.species("2").assumed) == ("human", True)


def test_ids_that_match_no_folder_are_listed_and_never_guessed(tmp_path):
    (tmp_path / "sub-001").mkdir()
    with pytest.raises(InputError, match=r"no row for sub-001. Rows with no folder: sub-1\."):
        participants(tmp_path, "participant_id\tspecies\n1\trhesus\n").species("001")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("animal\tage\nsub-1\t3\n", "no column participant_id"),
        ("participant_id\tage\nsub-1\t3\nsub-1\t4\n", "line 3 repeats sub-1"),
        ("participant_id\tage\tage\nsub-1\t3\t4\n", "more than one column"),
        ("participant_id,age\nsub-1,3,5\n", "line 2 has a value under no column"),
        ("participant_id\tage\nsub-1\t1,234\n", "decimals or thousands"),
        ("participant_id;kg;age\nsub-1;4,5;1.250\n", "1.250 could hold decimals or thousands"),
        ("participant_id\tage\nsub-1\tthree\n", "line 2: age is 'three'"),
        ('participant_id\tnote\nsub-1\t"tall\nsub-2\tshort\n', "never closed"),
        (b"PK\x03\x04rest", "workbook"),
    ],
)
def test_an_ambiguous_table_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        participants(tmp_path, text).age("1")


@pytest.mark.parametrize(("units", "age"), [("days", 365.25), ("week", 365.25 / 7), ("Months", 12), ("year", 1)])
def test_age_in_any_unit(tmp_path, units, age):
    people = participants(tmp_path, f"participant_id\tspecies\tage\nsub-1\trhesus\t{age}\n", age={"Units": units})
    assert people.age("1") == pytest.approx(1)


def test_a_monkeys_age_with_no_unit_is_asked_for(tmp_path):
    with pytest.raises(InputError, match="unit of age is not given"):
        participants(tmp_path, "participant_id\tspecies\tage\nsub-1\trhesus\t6\n").age("1")


def test_each_visit_has_its_own_age_and_variables(tmp_path):
    people = participants(tmp_path, "participant_id\tspecies\tage\nsub-1\trhesus\t2\n", age={"Units": "year"})
    for folder in ("sub-1", "phenotype"):
        (tmp_path / folder).mkdir()
    (tmp_path / "sub-1/sub-1_sessions.tsv").write_text("session_id\tage\nses-a\t3\nses-b\t6\n")
    (tmp_path / "sessions.json").write_text('{"age": {"Units": "month"}}')
    (tmp_path / "phenotype/infant.tsv").write_text("participant_id\tsession_id\tnervous\nsub-1\tses-c\t1.5\n")
    assert [people.age("1", session) for session in "abc"] == [0.25, 0.5, 2]
    table = people.variables(sorted(people.visits(["sub-1"]))).table
    np.testing.assert_array_equal(
        table[["age", "participant_age", "nervous"]], [[3, 2, np.nan], [6, 2, np.nan], [24, 2, 1.5]]
    )


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,"))
def test_numbers_survive_either_decimal_mark(tmp_path, numbers, mark):
    cells = [f"{number:.17e}".replace(".", mark) for number in numbers]
    (tmp_path / "t.tsv").write_text("\n".join(["x\ty", *(f"{cell}\t1" for cell in cells)]))
    assert list(to_numbers(read_table(tmp_path / "t.tsv")["x"], tmp_path)) == numbers


@given(
    st.binary(max_size=60)
    | st.text('ab1,.;\t\n\r"{}[]: \0', max_size=60).map(lambda t: b"participant_id\t" + t.encode())
)
def test_any_bytes_are_read_or_refused_clearly(tmp_path, content):
    path = tmp_path / "participants.tsv"
    for read in (lambda: participants(tmp_path, content).variables([("sub-a", None)]).table, lambda: read_json(path)):
        try:
            assert isinstance(read(), pd.DataFrame | dict)
        except InputError as error:
            assert error.path == path


def test_written_text_stays_in_its_cell_and_is_guarded_only_where_it_would_run(tmp_path):
    formulas, harmless = ["=cmd()", "@x", "+1+1", "-2*A1", "+ -cmd|x"], ["+/-", "-/-", "-", "+/- - wt", "-1.5", "'tis"]
    table = pd.DataFrame({"=a": [*formulas, *harmless], "b": np.inf, "c": "two\tcells\n"})
    write_file(tmp_path / "t.tsv", table)
    cells = [line.split("\t")[0] for line in (tmp_path / "t.tsv").read_text().splitlines()]
    assert cells == ["'=a", *(f"'{cell}" for cell in formulas), *harmless]
    found = read_file(tmp_path / "t.tsv")
    assert list(found["=a"]) == list(table["=a"]) and found["b"].isna().all() and set(found["c"]) == {"two cells"}


def test_written_numbers_and_missing_cells_come_back(tmp_path):
    write_file(tmp_path / "t.tsv", pd.DataFrame({"a": ["x", "y", "z", None], "b": [-1.5, 2, np.inf, 4]}))
    table = read_file(tmp_path / "t.tsv")
    assert list(table["a"].fillna("")) == ["x", "y", "z", ""]
    np.testing.assert_array_equal(table["b"], [-1.5, 2, np.nan, 4])
