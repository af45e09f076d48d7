"""`import study` on videos, tracks and field potentials."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app import main
from bids_app.inputs.participants import Participants
from bids_app.inputs.validation import find_errors
from bids_app.outputs.formats import write_file
from testbed.command import read_tsv
from testbed.study import import_study, sidecar, snapshot, tiny_video, write_sheet

TONES = "Onset (ms);Duration (ms);Trial Type\n2000;500;CS-\n1000;500;CS+\n"
DEEPLABCUT = "scorer,n,n,n,n,n,n\nbodyparts,nose,nose,nose,tail,tail,tail\ncoords" + ",x,y,likelihood" * 2 + "\n"


@pytest.fixture
def lab(tmp_path):
    """Three mice on two days."""
    (tmp_path / "tones.csv").write_text(TONES)
    rows = []
    for number, (mouse, day) in enumerate((mouse, day) for mouse in ("M_01", "M_02", "M_03") for day in (1, 2)):
        tiny_video(tmp_path / f"day {day}/{mouse}.avi", number)
        rows.append(
            {"File": rf"day {day}\{mouse}.avi", "Participant": mouse, "Session": f"day {day}", "Task": "fear test"}
        )
        rows[-1] |= {
            "Species": "mouse",
            "Events": "tones.csv",
            "Group": "sham" * (day == 1),
            "Weight (g)": f"2{number},5",
        }
    return rows


def run(tmp_path, rows, *options, **how):
    return import_study(write_sheet(tmp_path / "study.csv", rows), tmp_path / "bids", *options, **how)


def problems(capsys):
    lines = re.findall(r"^  rows? ([\d, ]+): (.+)", capsys.readouterr().err, re.MULTILINE)
    return {tuple(map(int, rows.split(", "))): text for rows, text in lines}


def test_a_sheet_of_every_kind_gives_a_valid_dataset_with_no_warning(tmp_path, lab, capsys):
    (tmp_path / "M_01DLC.csv").write_text(
        DEEPLABCUT + "".join(f"{n},{n},{n % 3},1,{n + 9},{n % 5},1\n" for n in range(1, 30))
    )
    np.save(tmp_path / "wires.npy", np.random.default_rng(0).normal(0, 50, (2, 3000)))
    tiny_video(tmp_path / "two boxes.avi", 9)
    lab[0] |= {"start time": "-1,5", "Notes": "late", "Sex": "♀"}
    lab.append(lab[0] | {"File": "M_01DLC.csv", "FPS": "29,97", "Notes": "jumped"})
    lab.append(
        lab[0] | {"File": "wires.npy", "FPS": "1000", "unit": "uV", "region": "IL=CH1; BLA=CH2", "line frequency": "60"}
    )
    shared = {"File": "two boxes.avi", "Session": "day 1", "Task": "fear test", "Species": "Mus musculus"}
    lab += [shared | {"Participant": "4", "Chamber": "2"}, shared | {"Participant": "sub-5", "Chamber": "0, 0, 32, 48"}]
    assert run(tmp_path, lab, validate=True) == 0
    assert "Warning" not in capsys.readouterr().err
    bids = tmp_path / "bids"
    assert find_errors(bids) == []
    table = Participants(bids).variables([("sub-M02", "ses-day2"), ("sub-4", "ses-day1")])
    expected = {"original_participant": "M_02", "original_session": "day 2", "group": "sham", "weight": 23.5}
    assert table.table.iloc[0][list(expected)].to_dict() == expected and table.described["weight"]["Units"] == "g"
    assert table.table["original_participant"][1] == "4" and set(table.table["species"]) == {"mouse"}
    first = bids / "sub-M01/ses-day1"
    tones = [[1, 0.5, "CS+"], [2, 0.5, "CS-"]]
    assert [read_tsv(path).to_numpy().tolist() for path in first.glob("*/*_events.tsv")] == [tones, tones]
    assert sidecar(first, "*_video").items() >= {"StartTime": -1.5, "TaskName": "fear test"}.items()
    assert (
        sidecar(first, "*_motion")["SamplingFrequency"] == 29.97
        and sidecar(first, "*_ieeg")["PowerLineFrequency"] == 60
    )
    assert list(read_tsv(next(first.glob("ieeg/*_channels.tsv")))["group"]) == ["IL", "BLA"]
    scans = read_tsv(first / "sub-M01_ses-day1_scans.tsv")
    assert list(scans["original_file"]) == [r"day 1\M_01.avi", "M_01DLC.csv", "wires.npy"]
    assert list(scans["notes"]) == ["late", "jumped", "late"]
    assert sidecar(bids, "sub-4*_video")["ChamberInPicture"] == 2
    assert sidecar(bids, "sub-5*_video")["CropInPicture"] == [0, 0, 32, 48]


def test_every_problem_is_told_with_its_row_and_nothing_is_written(tmp_path, lab, capsys):
    (tmp_path / "broken.avi").write_text("no video")
    faults = {
        "no such file. Give its path from the sheet's folder. Did you mean tones.csv?": {"Events": "tone.csv"},
        "no such file": {"File": "day 1/M_9.avi"},
        "not a video": {"File": "broken.avi"},
        "has no participant": {"Participant": ""},
        "has no task": {"Task": ""},
        "is the date 1-Mar": {"Participant": "1-Mar"},
        "no Latin letter": {"Participant": "мышь"},
        "run is '1.5'": {"run": "1.5"},
        "Did you mean video?": {"kind": "vidoe"},
        "For the name of a box": {"chamber": "A"},
        "within its 64 × 48": {"chamber": "40 0 30 30"},
        "For a time of day": {"start_time": "10:35"},
        "`start_time`: invalid float": {"start_time": "soon"},
        "value: '#REF!'": {"start_time": "#REF!"},
        "age is not a number": {"age": "P60"},
        "names no file": {"File": ""},
    }
    rows = [
        lab[0] | {"File": tiny_video(tmp_path / f"{n}.avi", 10 + n).name, "Participant": f"R{n}"} | fault
        for n, fault in enumerate(faults.values())
    ]
    assert run(tmp_path, rows) == 65
    found = problems(capsys)
    assert [(row,) for row in range(2, len(faults) + 2)] == list(found)
    assert [words for words, text in zip(faults, found.values(), strict=True) if words not in text] == []
    assert not (tmp_path / "bids").exists()


@pytest.mark.parametrize(
    ("change", "rows", "words"),
    [
        ({"Participant": "M-01"}, (2, 7), "'M_01' and 'M-01' would all be sub-M01"),
        ({"Participant": "m_01", "Session": "day 3"}, (2, 7), "would all be sub-M01"),
        ({"Session": "Day2"}, (3, 7), "'day 2' and 'Day2'"),
        ({"Session": "day 1", "Weight (g)": ""}, (6, 7), "would all be sub-M03_ses-day1_task-feartest_video"),
        ({"Session": ""}, (7,), "has no session"),
        ({"File": "day 1/M_01.avi"}, (2, 7), "they all name"),
        ({"Species": "rat"}, (6, 7), "species is 'mouse' and 'rat'"),
    ],
)
def test_rows_that_contradict_each_other(tmp_path, lab, capsys, change, rows, words):
    lab[-1] |= change
    assert run(tmp_path, lab) == 65
    assert words in problems(capsys)[rows]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Group": "lesion"}, "rows 6, 7: group is 'sham' and 'lesion', but steady in most participants"),
        ({"Weight (g)": "1 024,5"}, "row 7: weight is '1 024,5', so its numbers are kept as text"),
        ({"Group": "Sham"}, "read with 'Sham' as 'sham'"),
        ({"Participant": "M_3"}, "'M_03' and 'M_3' differ only in zeros"),
        ({"Participant": "M_04", "Species": ""}, "row 7: no species"),
        ({"File": "copy.avi"}, "rows 2, 7 seem to be copies"),
    ],
)
def test_a_likely_slip_is_named(tmp_path, lab, capsys, change, words):
    shutil.copy(tmp_path / "day 1/M_01.avi", tmp_path / "copy.avi")
    assert run(tmp_path, [*(row | {"Group": "sham"} for row in lab[:-1]), lab[-1] | change]) == 0
    assert words in capsys.readouterr().err


def test_rows_that_are_added_later_give_the_same_dataset_and_touch_no_recording(tmp_path, lab):
    assert import_study(write_sheet(tmp_path / "study.csv", lab), tmp_path / "at once") == 0
    assert run(tmp_path, lab[:4:2]) == 0
    before = {name: file for name, file in snapshot(tmp_path / "bids").items() if "/beh/" in name}
    (tmp_path / "day 1/M_01.avi").unlink()  # archived, since it is in the dataset
    assert run(tmp_path, lab) == 0
    after, visits = snapshot(tmp_path / "bids"), [(f"sub-M0{n}", f"ses-day{day}") for n in (1, 2, 3) for day in (1, 2)]
    assert before.items() <= after.items() and set(after) == set(snapshot(tmp_path / "at once"))
    tables = [Participants(tmp_path / name).variables(visits).table for name in ("bids", "at once")]
    pd.testing.assert_frame_equal(*tables)
    assert run(tmp_path, lab) == 0 and snapshot(tmp_path / "bids") == after


@pytest.mark.parametrize(
    ("change", "words", "file", "shown"),
    [
        ({"Group": "lesion"}, "participants.tsv has 'sham'", "participants.tsv", "lesion"),
        ({"start_time": "3"}, "another start_time", "*/*/beh/*M01*day1*_video.json", '"StartTime": 3'),
        ({"Events": "other.csv"}, "its events differ", "*/*/beh/*M01*day1*_events.tsv", "CS?"),
    ],
)
def test_a_changed_cell_overwrites_nothing_unless_asked(tmp_path, lab, capsys, change, words, file, shown):
    (tmp_path / "other.csv").write_text(TONES.replace("+", "?"))
    assert run(tmp_path, lab) == 0
    before = snapshot(tmp_path / "bids")
    lab[0] |= change
    assert run(tmp_path, lab) == 65 and snapshot(tmp_path / "bids") == before
    assert words in problems(capsys)[2,]
    assert run(tmp_path, lab, "--update") == 0
    assert shown in next((tmp_path / "bids").glob(file)).read_text()


@pytest.mark.parametrize(
    ("change", "words"),
    [({"Participant": "M_09"}, "imported before as sub-M01_ses-day1"), ({"File": "new.avi"}, "in the dataset already")],
)
def test_a_recording_never_stays_under_a_name_that_was_corrected(tmp_path, lab, capsys, change, words):
    assert run(tmp_path, lab) == 0
    tiny_video(tmp_path / "new.avi", 9)
    lab[0] |= change
    assert run(tmp_path, lab, "--update") == 65
    assert words in problems(capsys)[2,]


def test_a_slip_that_made_a_variable_the_visits_does_not_outlive_its_correction(tmp_path, lab, capsys):
    assert run(tmp_path, [*lab[:-1], lab[-1] | {"Group": "lesion"}]) == 0
    assert run(tmp_path, lab) == 65 and "sub-M03_sessions.tsv has 'lesion'" in problems(capsys)[7,]
    assert run(tmp_path, lab, "--update") == 0
    assert list(Participants(tmp_path / "bids").variables([("sub-M03", "ses-day2")]).table["group"]) == ["sham"]


HEADERS = ["Participant", "Session", "Task", "File", "run", "acq", "kind", "Events", "chamber", "crop", "start_time"]
HEADERS += [
    "rate",
    "link",
    "Species",
    "age",
    "Group",
    "notes",
    "Weight (g)",
    "weight",
    "%",
    "(x)",
    "EchoTime",
    "series",
]
CELLS = st.sampled_from(
    ["", "-", "NA", "0", "-1", "1e400", "1,000", "T1w", "lfp", "pose", "..", "/", "tones.csv", "9" * 400]
)


@given(
    changes=st.lists(st.tuples(st.integers(0, 1), st.sampled_from(HEADERS), CELLS | st.text(max_size=4)), max_size=5)
)
def test_whatever_a_cell_holds_is_imported_or_explained(tmp_path, lab, capsys, changes):
    rows = [dict(row) for row in lab[:2]]
    for row, header, cell in changes:
        rows[row][header] = cell
    shutil.rmtree(tmp_path / "bids", ignore_errors=True)
    code = run(tmp_path, rows)
    assert code == 0 or (code == 65 and not (tmp_path / "bids").exists()), capsys.readouterr().err


def test_two_recordings_of_one_run_cannot_have_different_events(tmp_path, lab, capsys):
    (tmp_path / "other.csv").write_text(TONES.replace("+", "?"))
    (tmp_path / "tracks.csv").write_text(DEEPLABCUT + "".join(f"{n},{n},1,1,{n + 9},2,1\n" for n in range(1, 9)))
    tracks = lab[0] | {"File": "tracks.csv", "rate": "10", "Events": "other.csv"}
    assert run(tmp_path, lab) == 0 and run(tmp_path, [*lab, tracks], "--update") == 65
    assert "name different events" in problems(capsys)[2, 8]


def test_a_dataset_of_the_first_version_is_known_again(tmp_path, lab, capsys):
    assert run(tmp_path, lab[:1]) == 0
    shutil.copy(
        Path(__file__).parents[1] / "stored/version1/imported.json", next(tmp_path.glob("bids/**/*_video.json"))
    )
    (tmp_path / "day 1/M_01.avi").unlink()
    assert run(tmp_path, lab[:1]) == 0
    assert "0 to import, 1 there already" in capsys.readouterr().out


def test_what_another_import_put_there_is_left_alone(tmp_path, lab, capsys):
    single = ["--participant-label", "M01", "--session-label", "day1", "--task", "feartest"]
    assert main(["import", "video", tiny_video(tmp_path / "own.mp4", 9), tmp_path / "bids", *single]) == 0
    assert run(tmp_path, lab, "--update") == 65
    assert "already there" in problems(capsys)[2,]


KILLED = """
import os, pathlib, sys
from bids_app import main
replace, left = pathlib.Path.replace, int(sys.argv[1])
def dying(path, target):
    global left
    if (left := left - 1) < 0:
        os._exit(9)
    return replace(path, target)
pathlib.Path.replace = dying
main(sys.argv[2:])
"""


@pytest.mark.parametrize("renames", [2, 11])
def test_a_killed_import_goes_on(tmp_path, lab, renames):
    sheet = write_sheet(tmp_path / "study.csv", lab)
    command = [sys.executable, "-c", KILLED, str(renames), "import", "study", sheet, tmp_path / "bids"]
    assert subprocess.run(command, capture_output=True).returncode == 9
    (tmp_path / "bids/.import-half").mkdir()
    (tmp_path / "bids/.import-half/cut.avi").touch()
    assert import_study(sheet, tmp_path / "bids") == import_study(sheet, tmp_path / "whole") == 0
    resumed, whole = ({name: own[0] for name, own in snapshot(tmp_path / name).items()} for name in ("bids", "whole"))
    assert resumed == whole


def test_a_row_that_fails_late_stops_no_other(tmp_path, lab, capsys, monkeypatch):
    def copy(file, path, copyfile=shutil.copyfile):
        if Path(file).parent.name == "day 2":
            raise OSError(28, "No space left on device", path)
        copyfile(file, path)

    monkeypatch.setattr(shutil, "copyfile", copy)
    assert run(tmp_path, lab) == 65
    assert list(problems(capsys)) == [(3,), (5,), (7,)] and len(list(tmp_path.glob("bids/**/*_video.*"))) == 6


def test_links_move_with_the_folder(tmp_path, lab):
    assert run(tmp_path, lab, "--link") == 0
    moved = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name} moved"))
    (video,) = moved.glob("bids/sub-M01/ses-day2/beh/*.avi")
    assert video.is_symlink() and video.samefile(moved / "day 2/M_01.avi")


def test_tones_on_a_tab_of_the_workbook(tmp_path, lab):
    tones = pd.DataFrame({"onset": [1.5], "duration": [2], "trial_type": ["+/-"]})
    write_file(tmp_path / "study.ods", {"Tones": tones, "mice": pd.DataFrame(lab).assign(Events="tones")})
    assert import_study(tmp_path / "study.ods", tmp_path / "bids") == 0
    assert {path.read_text() for path in tmp_path.glob("bids/**/*_events.tsv")} == {
        "onset\tduration\ttrial_type\n1.5\t2\t+/-\n"
    }


def test_a_column_that_is_no_option_of_videos_is_a_variable(tmp_path, lab):
    assert run(tmp_path, [row | {"Region": "BLA", "Body part": "paw", "CD4+": "1", "CD4-": "2"} for row in lab]) == 0
    first = read_tsv(tmp_path / "bids/participants.tsv").iloc[0]
    assert list(first[["region", "body_part", "cd4_plus", "cd4_minus"]]) == ["BLA", "paw", 1, 2]


def test_too_many_rows_are_refused(tmp_path, lab, capsys):
    assert run(tmp_path, [{"file": "a.avi", "participant": "a"}] * 20_001) == 65
    assert "the limit is 20,000" in capsys.readouterr().err


def test_a_draft_lists_what_the_files_tell_and_imports_once_filled_in(tmp_path, capsys):
    folder = tmp_path / "lab"
    for seed, name in enumerate(["Day 2/Mouse_01_extinction.avi", "=cage.avi", "M02_M03.avi"]):
        tiny_video(folder / name, seed)
    tracks = DEEPLABCUT + "".join(f"{n},{n},{n % 3},1,{n + 9},{n % 5},1\n" for n in range(1, 30))
    for name, text in {"Day 2/Mouse_01_extinctionDLC_resnet50.csv": tracks, "extinction tones.csv": TONES}.items():
        (folder / name).write_text(text)
    for name in ("protocol.docx", "cut.mp4", "Thumbs.db", "~$study.xlsx"):
        (folder / name).write_text("x")
    sheet = folder / "study.xlsx"
    assert main(["import", "draft", folder, sheet]) == 0
    assert "Not listed: protocol.docx\n" in capsys.readouterr().out
    draft = pd.read_excel(sheet, dtype=str).fillna("").set_index("file")
    columns = ["kind", "participant", "session", "task", "species", "events", "rate"]
    known = ["Mouse_01", "Day 2", "extinction", "mouse", "extinction tones.csv"]
    assert list(draft.loc["Day 2/Mouse_01_extinction.avi", columns]) == ["video", *known, ""]
    assert list(draft.loc["Day 2/Mouse_01_extinctionDLC_resnet50.csv", columns]) == ["pose", *known, "10"]
    assert (
        "64 × 48, 10 frames/s" in draft["file_info"]["./=cage.avi"] and "not a video" in draft["file_info"]["cut.mp4"]
    )
    assert draft["participant"]["M02_M03.avi"] == "" and "M02 and M03" in draft["file_info"]["M02_M03.avi"]
    assert main(["import", "draft", folder, sheet]) == 73
    draft[draft["participant"] != ""].to_excel(sheet)
    assert import_study(sheet, tmp_path / "bids") == 0
    assert list(read_tsv(tmp_path / "bids/participants.tsv")) == ["participant_id", "original_participant", "species"]


@pytest.mark.realdata
def test_a_draft_of_other_tools_files_knows_their_kinds(data, tmp_path):
    assert main(["import", "draft", data / "foreign", tmp_path / "draft.tsv"]) == 0
    draft = pd.read_csv(tmp_path / "draft.tsv", sep="\t", dtype=str)
    kinds = dict(zip(draft["file"].str.partition("foreign/")[2], draft["kind"], strict=True))
    expected = dict.fromkeys(["dannce.mat", "pose.nwb", "anipose.h5", "deeplabcut-multi.csv"], "pose")
    expected |= dict.fromkeys(["coupling.mat", "intan.rhd", "plexon.plx", "open-ephys-legacy"], "lfp")
    expected |= {"dicom/diffusion": "dwi", "fieldmaps/siemens_phasediff.nii.gz": "phasediff"}
    assert expected.items() <= kinds.items() and sum(name.startswith("open-ephys/") for name in kinds) == 1
