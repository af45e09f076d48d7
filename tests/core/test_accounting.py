"""Each file and row is used or named, and a clean dataset gives no word."""

import json

import pytest

from testbed.command import read_tsv, results, run, run_here
from tests.core import toy

pytestmark = pytest.mark.usefixtures("toy_analysis")


def touch(root, name, text="x"):
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    (root / name).write_text(text)


def said(capsys):
    captured = capsys.readouterr()
    return captured.out + captured.err


def test_a_clean_dataset_gives_no_word(bids, out, capsys):
    toy.dataset(bids, a="1")
    for name in ("pet/sub-a_pet.json", "sub-a_scans.json", "pet/.DS_Store", "pet/Thumbs.db"):
        touch(bids, f"sub-a/{name}", "{}")
    touch(bids, "sub-a/sub-a_scans.tsv", "filename\npet/sub-a_pet.nii\n")
    assert run_here(bids, out) == 0
    text = said(capsys)
    assert not any(word in text for word in ("Warnings", "Not used"))
    assert [record.analysis for record in results(out).records] == ["pet", "pet"]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("anat/sub-a_T1W.nii.gz", "T1W is no BIDS suffix. Did you mean T1w?"),
        ("func/sub-a_task-a_blod.nii.gz", "Did you mean bold?"),
        ("beh/sub-a_task-a_event.tsv", "Did you mean events?"),
        ("beh/sub-a_task-a_events.csv", "only *_events.tsv is read"),
        ("beh/sub-a_task-a_events.tsv", "no recording that is analysed needs it"),
        ("anat/sub-a_FLAIR.nii.gz", "no analysis reads *_FLAIR"),
        ("videos/sub-a_task-a_video.mp4", "read only in sub-*/beh/"),
        ("motion/sub-a_task-a_motion.csv", "read only as .tsv"),
        ("beh/cage 3.mp4", "eacsuite import"),
        ("pet/sub-a_trc-FDG_pet.json", "belongs to no recording"),
        ("anat/sub-a_T1w.nii.gz", "left out by --analyses"),
    ],
)
def test_a_dry_run_names_each_unused_file(bids, out, capsys, name, reason):
    touch(toy.dataset(bids, a="1"), f"sub-a/{name}", "{}")
    assert run(bids, out, "participant", "--dry-run", "--analyses", "pet") == 0
    (line,) = (line for line in said(capsys).splitlines() if name in line)
    assert reason in line


def test_the_summary_and_both_reports_name_it_until_it_is_mended(bids, out, capsys):
    touch(toy.dataset(bids, a="1"), "sub-b/pet/sub-b_pett.nii", "2")
    with toy.installed(reports=True):
        assert run_here(bids, out) == run_here(bids, out, "group") == 0
    for text in (said(capsys), (out / "sub-b.html").read_text(), (out / "group/report.html").read_text()):
        assert "sub-b_pett.nii: pett is no BIDS suffix. Did you mean pet?" in text
    assert list(read_tsv(out / "group/qc.tsv")["participant_id"]) == ["sub-a"]
    (bids / "sub-b/pet/sub-b_pett.nii").rename(bids / "sub-b/pet/sub-b_pet.nii")
    assert run_here(bids, out) == 0
    assert not [record for record in results(out).done if record.unused]


def test_with_nothing_to_analyse_the_nearest_suffix_is_given(bids, out, capsys):
    touch(toy.dataset(bids), "sub-a/anat/sub-a_t1.nii.gz")
    assert run(bids, out) == 66 and "Did you mean T1w?" in said(capsys)


def test_rows_and_folders_that_match_nothing_are_named_before_any_work(bids, out, capsys):
    touch(toy.dataset(bids, a="1"), "participants.tsv", "participant_id\nsub-a\nsub-b\n")
    touch(bids, "Sub_b/pet/sub-b_pet.nii")
    touch(bids, "phenotype/fear.tsv", "participant_id\tscore\nsub-z\t1\n")
    touch(bids, "sub-a/sub-a_scans.tsv", "filename\npet/sub-a_pet.nii.gz\n")
    assert run(bids, out, "participant", "--dry-run") == 0
    text = said(capsys)
    assert "the rows of pet/sub-a_pet.nii.gz name no file" in text
    assert all(words in text for words in ("rows of sub-b have no folder", "Sub_b: not used", "rows of sub-z match no"))


def test_a_pipelines_outputs_are_refused_as_the_dataset(bids, out, capsys):
    touch(toy.dataset(bids), "sub-a/func/sub-a_task-a_space-T1w_desc-preproc_bold.nii.gz")
    assert run(bids, out) == 16 and "--derivatives" in said(capsys)


def test_derivatives_at_the_wrong_height_are_named(bids, out, tmp_path, capsys):
    touch(tmp_path, "made/fmriprep/sub-a/anat/sub-a_desc-brain_mask.nii.gz")
    options = toy.dataset(bids, a="1"), out, "participant", "--dry-run", "--derivatives"
    assert run(*options, tmp_path / "made") == 66 and "made/fmriprep" in said(capsys)
    assert run(*options, tmp_path / "made/fmriprep/sub-a") == 0 and "holds no sub-* folder" in said(capsys)


def test_a_sidecar_of_files_that_are_not_analysed_is_valid(bids, out, capsys):
    toy.dataset(bids, a="1")
    touch(bids, "sub-a/eeg/sub-a_task-rest_eeg.edf")
    for task in ("rest", "gone"):
        touch(bids, f"task-{task}_eeg.json", json.dumps({"TaskName": task}))
    run(bids, out, "participant", "--dry-run", validate=True)
    text = said(capsys)
    assert "task-gone_eeg.json" in text and "task-rest_eeg.json" not in text
