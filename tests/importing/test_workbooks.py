"""Sheets as spreadsheets save them."""

import datetime
import shutil
import subprocess

import odfdo
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.errors import InputError
from bids_app.inputs.study.paths import Finder
from bids_app.inputs.study.sheet import read_study
from bids_app.inputs.workbooks import read_tabs
from bids_app.outputs.formats import write_file

EXPECTED = {
    4: {"file": "a.avi", "participant": "007", "session": "2024-03-05", "Weight (g)": "23.456", "Group": "sham"},
    5: {"file": "b.avi", "participant": "007", "session": "2024-03-06T14:30:00", "Group": "sham"},
    8: {"file": "c.avi", "participant": "101", "session": "2", "Weight (g)": "0.3", "Group": "lesion"},
}


def labs_workbook(path):
    """A title, a header over two rows, merged cells, zeros that are only shown, a banner, and far-off formatting."""
    book = openpyxl.Workbook()
    book.active.append(["Ask before moving any file"])
    tab = book.create_sheet("Cohort 3")
    for row in (
        ["Extinction, spring"],
        [" FILE", "Participant ID", "session", "About the animal"],
        [None, None, None, "Weight (g)", "Group"],
        ["a.avi", 7, datetime.datetime(2024, 3, 5), 23.456, "sham"],
        ["b.avi", None, datetime.datetime(2024, 3, 6, 14, 30)],
        [],
        ["Second batch"],
        ["c.avi", 101.0, 2, 0.1 + 0.2, "lesion"],
    ):
        tab.append(row)
    for cells in ("A1:E1", "A2:A3", "B2:B3", "C2:C3", "D2:E2", "B4:B5", "E4:E5", "A7:E7"):
        tab.merge_cells(cells)
    tab["B4"].number_format, tab["D4"].number_format, tab["XFD1048576"].number_format = "000", "0.0", "0.0"
    book.save(path)
    return path


def given_in(path):
    sheet = read_study(path, ())
    return {row: sheet.given(row) for row in sheet.cells.index}, sheet.headings, sheet.other_tabs


def test_a_labs_workbook_reads_as_it_looks(tmp_path):
    assert given_in(labs_workbook(tmp_path / "study.xlsx")) == (EXPECTED, [7], ["Sheet"])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
@pytest.mark.parametrize("ending", ["ods", "xlsx"])
def test_so_it_does_once_libreoffice_has_saved_it(tmp_path, ending):
    command = ["soffice", f"-env:UserInstallation={tmp_path.as_uri()}/user", "--headless", "--convert-to", ending]
    subprocess.run([*command, "--outdir", tmp_path / "saved", labs_workbook(tmp_path / "study.xlsx")], check=True)
    assert given_in(tmp_path / f"saved/study.{ending}") == (EXPECTED, [7], ["Sheet"])


def test_merged_and_repeated_cells_of_an_open_document(tmp_path):
    document, tab = odfdo.Document("spreadsheet"), odfdo.Table("a")
    tab.set_values([["M1", 2.0], [None, datetime.date(2024, 3, 5)]])
    tab.set_span("A1:A2")
    tab.append_row(row := odfdo.Row())
    row.append_cell(odfdo.Cell("x", repeated=2))
    tab.set_row(2, row)
    tab.append_row(odfdo.Row(repeated=1_000_000))
    document.body.clear()
    document.body.append(tab)
    document.save(tmp_path / "a.ods")
    assert read_tabs(tmp_path / "a.ods") == {"a": {1: ["M1", "2"], 2: ["M1", "2024-03-05"], 3: ["x", "x"]}}


WORDS = st.text("=+-@'\"0123456789.,/eEµ é中<&", min_size=1, max_size=8).map(str.strip).filter(bool)


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
@given(texts=st.lists(WORDS, min_size=1, max_size=5), number=st.floats(-1e9, 1e9).map(lambda n: round(n, 4) + 0))
def test_text_stays_text_and_numbers_stay_numbers(tmp_path, ending, texts, number):
    write_file(path := tmp_path / f"a.{ending}", {"tab": pd.DataFrame({"text": texts, "none": None, "n": number})})
    rows = list(read_tabs(path)["tab"].values())[1:]
    assert [(text, blank, float(cell)) for text, blank, cell in rows] == [(text, "", number) for text in texts]


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
@given(place=st.floats(0, 1), patch=st.binary(max_size=30), is_cut=st.booleans())
def test_a_damaged_workbook_is_read_or_named(tmp_path, ending, place, patch, is_cut):
    path = tmp_path / f"a.{ending}"
    if not (whole := tmp_path / f"whole.{ending}").exists():
        write_file(whole, {"tab": pd.DataFrame({"a": ["b"]})})
    content = whole.read_bytes()
    start = int(place * len(content))
    path.write_bytes(content[:start] + patch + content[start + len(patch) :] * (not is_cut))
    try:
        assert read_tabs(path) in ({"tab": {1: ["a"], 2: ["b"]}}, {})
    except InputError as error:
        assert error.path == path


def test_a_value_far_off_is_refused_at_once(tmp_path):
    book = openpyxl.load_workbook(labs_workbook(tmp_path / "study.xlsx"))
    book["Cohort 3"]["XFD1048576"] = "x"
    book.save(tmp_path / "study.xlsx")
    with pytest.raises(InputError, match="row 1048576, column 16384"):
        read_study(tmp_path / "study.xlsx", ())


def test_of_two_tabs_with_recordings_one_must_be_chosen(tmp_path):
    tabs = {name: pd.DataFrame({"file": ["a.avi"], "participant": [name]}) for name in ("one", "two")}
    write_file(path := tmp_path / "study.xlsx", tabs)
    with pytest.raises(InputError, match="one, two all list recordings"):
        read_study(path, ())
    assert read_study(path, (), "two").given(2)["participant"] == "two"


@pytest.mark.parametrize(
    "typed",
    [
        "Day 2/é.avi",
        r".\Day 2\é.avi",
        r"day 2\É.AVI",
        "Day 2/e\u0301.avi",
        r'"C:\Users\lab\study\Day 2\é.avi"',
        r"\\server\share\Day 2\é.avi",
        "file:///C:/study/Day%202/%C3%A9.avi",
        r"..\study\Day 2\é.avi",
    ],
)
def test_paths_from_any_computer(tmp_path, typed):
    (tmp_path / "study/Day 2").mkdir(parents=True)
    for name in ("Day 2/é.avi", "é.avi"):
        (tmp_path / "study" / name).touch()
    assert Finder(tmp_path / "study").find(typed) == tmp_path / "study/Day 2/é.avi"


def test_a_relative_path_is_never_shortened(tmp_path):
    (tmp_path / "a.avi").touch()
    with pytest.raises(InputError, match="no such file"):
        Finder(tmp_path).find("day2/a.avi")
