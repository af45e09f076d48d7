import json
import shutil

import pytest

from testbed.command import make_dataset, read_tsv, run_here
from tests.core import toy

pytestmark = pytest.mark.usefixtures("toy_analysis")
UNIT = ("--set", "pet.fwhm=1")


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    root = tmp_path_factory.mktemp("analysed")
    with toy.installed():
        assert run_here(toy.dataset(root / "bids", a="1", b="2", c="3"), root / "out", "participant", *UNIT) == 0
    return root


@pytest.fixture
def study(analysed, tmp_path):
    shutil.copytree(analysed, tmp_path, dirs_exist_ok=True)


def group(bids, out, *options):
    """Each participant's measure, and the reason for each exclusion."""
    assert run_here(bids, out, "group", *options) == 0
    measures, qc = read_tsv(out / "group/measures.tsv"), read_tsv(out / "group/qc.tsv")
    excluded = qc[qc["status"] == "excluded"]
    values = measures.set_index("participant_id")["pet_Ce"].dropna().to_dict()
    return values, dict(zip(excluded["participant_id"], excluded["reason"], strict=True))


def test_runs_are_combined_and_visits_kept_apart(bids, out):
    make_dataset(bids, "homo sapiens", ["a"])
    toy.add(bids, "sub-a_ses-1_trc-FDG_run-1", "1").with_suffix(".json").write_text('{"Weight": 3}')
    toy.add(bids, "sub-a_ses-1_trc-FDG_run-2", "5")
    toy.add(bids, "sub-a_ses-2_trc-FDG", "7")
    (bids / "sub-a/sub-a_sessions.tsv").write_text("session_id\tweight\nses-1\t4,5\nses-2\t5\n")
    assert run_here(bids, out, "participant", *UNIT) == run_here(bids, out, "group") == 0
    assert read_tsv(out / "group/measures.tsv").to_dict("list") == {
        "participant_id": ["sub-a", "sub-a"],
        "session_id": ["ses-1", "ses-2"],
        "species": ["homo sapiens"] * 2,
        "weight": [4.5, 5],
        "pet_trc-FDG_Ce": [2, 7],
    }


def test_copied_folders_and_tables_alone_are_enough(study, bids, out, tmp_path):
    for subject in "abc":
        shutil.rmtree(bids / f"sub-{subject}")
        shutil.copytree(out / f"sub-{subject}", tmp_path / f"merged/sub-{subject}", copy_function=shutil.copy)
    assert group(bids, tmp_path / "merged") == ({"sub-a": 1, "sub-b": 2, "sub-c": 3}, {})


def test_results_made_with_other_settings_are_excluded(study, bids, out):
    run_here(bids, out, "participant", "--participant-label", "c", "--set", "pet.fwhm=2")
    values, reasons = group(bids, out)
    assert values == {"sub-a": 1, "sub-b": 2}
    assert "pet.fwhm = 2.0, but the group uses 1.0" in reasons["sub-c"]
    assert group(bids, out, "--set", "pet.fwhm=2")[0] == {"sub-c": 6}


def test_results_of_removed_or_replaced_files_are_excluded(study, bids, out):
    shutil.rmtree(bids / "sub-b")
    toy.add(bids, "sub-c", "4")
    values, reasons = group(bids, out)
    assert values == {"sub-a": 1}
    assert "no longer in the dataset" in reasons["sub-b"]
    assert "has changed since" in reasons["sub-c"]


def test_a_renamed_file_counts_once(study, bids, out):
    (bids / "sub-a/pet/sub-a_pet.nii").unlink()
    toy.add(bids, "sub-a_run-1", "9")
    run_here(bids, out, "participant", "--participant-label", "a", *UNIT)
    assert group(bids, out) == ({"sub-a": 9, "sub-b": 2, "sub-c": 3}, {})


def test_a_result_built_on_an_outdated_one_is_excluded(study, bids, out):
    record = out / "sub-a/log/sub-a_step-pet+read_record.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"kept": {}}))
    assert "built on an earlier result" in group(bids, out)[1]["sub-a"]


def test_the_latest_verdict_holds(study, bids, out):
    (out / "review").mkdir()
    for name, subject, verdict, time in [("z", "a", "fail", "1"), ("y", "b", "fail", "1"), ("x", "b", "pass", "2")]:
        entry = {"analysis": "pet", "recording": f"sub-{subject}", "verdict": verdict, "note": "Blurred.", "time": time}
        (out / f"review/verdicts-{name}.json").write_text(json.dumps({"format_version": 1, "verdicts": [entry]}))
    assert group(bids, out) == ({"sub-b": 2, "sub-c": 3}, {"sub-a": "A reviewer marked it as failed. Blurred."})


def test_a_faulty_table_fails_but_the_measures_are_written(study, bids, out, capsys):
    (bids / "participants.tsv").write_text("name\tage\nAl\t3\n")
    assert run_here(bids, out, "group") == 65
    assert "participants.tsv: no column participant_id" in capsys.readouterr().out
    assert list(read_tsv(out / "group/measures.tsv")["pet_Ce"]) == [1, 2, 3]


def test_a_faulty_table_costs_no_other_its_variables(study, bids, out, capsys):
    (bids / "sub-a/sub-a_sessions.tsv").write_text("visit\tage\n1\t3\n")
    assert run_here(bids, out, "group") == 65
    assert "sub-a_sessions.tsv: no column session_id" in capsys.readouterr().out
    assert list(read_tsv(out / "group/measures.tsv")["species"]) == ["homo sapiens"] * 3
