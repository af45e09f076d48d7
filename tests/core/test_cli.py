import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from bids_app import __version__, main
from bids_app.cli.parser import build_parser, to_request
from testbed.command import make_dataset, run
from testbed.imaging import Lab
from tests.core import toy


def request(options):
    return to_request(build_parser().parse_args(["in", "out", "participant", *options.split()]))


def said(capsys):
    text = "".join(capsys.readouterr())
    assert "Traceback" not in text
    return text


def test_other_bids_apps_spellings():
    theirs = request("--participant_label sub-01 02 --session-id ses-a --n_cpus 3 --mem_mb 2048 --skip_bids_validator")
    assert theirs == request("--participant-label 01 02 --session-label a --nprocs 3 --mem 2G --skip-bids-validation")
    assert (theirs.selection.participants, theirs.resources.memory_gb) == (("01", "02"), 2)


def test_help_loads_no_heavy_library():
    code = "import sys, bids_app; bids_app.main(['--help']); print({'numpy', 'pydantic', 'dask'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("set()\n")


def test_version(capsys):
    assert main(["--version"]) == 0
    assert __version__ in said(capsys)


@pytest.mark.parametrize(
    ("level", "options", "code", "message"),
    [
        ("session", [], 17, "participant or group"),
        ("participant", ["--nproc", "2"], 64, "Did you mean --nprocs"),
        ("participant", ["--set", "freezing.min_buot=1"], 64, "Did you mean freezing.min_bout"),
        ("participant", ["--config", "absent.toml"], 64, "absent.toml: no such file"),
        ("participant", ["--participant-label", "../x"], 64, "not a BIDS label"),
        ("participant", ["--species", "macaqe"], 64, "Unknown species"),
        ("participant", ["--participant-label", "a", "nobody"], 18, "no participant nobody"),
        ("participant", ["--session-label", "x"], 18, "no selected recording has ses-x"),
        ("participant", ["--analyses", "lfp"], 66, "nothing to analyse with lfp"),
        ("participant", ["--derivatives", "fmriprep=absent"], 66, "absent: no such folder"),
        ("group", [], 66, "Run the participant level first"),
    ],
)
def test_refusals_before_any_work(bids, out, capsys, level, options, code, message):
    toy.dataset(bids, a="1")
    assert run(bids, out, level, *options) == code
    assert message in said(capsys)
    assert not out.exists()


def test_a_missing_folder_and_an_empty_dataset(bids, out, capsys):
    assert run(bids, out) == 66
    assert "no such folder" in said(capsys)
    make_dataset(bids)
    assert run(bids, out) == 66
    assert "nothing to analyse" in said(capsys)


def test_where_outputs_may_not_go(bids, out, tmp_path, capsys, toy_analysis):
    toy.dataset(bids, a="1")
    assert [run(bids, bids), run(bids, bids / "out"), run(bids, out, "participant", "-w", bids / "w")] == [64] * 3
    assert run(bids, make_dataset(tmp_path / "another")) == 73
    out.write_text("a file")
    assert run(bids, out) == 73
    assert "cannot write" in said(capsys)


@pytest.mark.parametrize("name", ["dataset_description.json", "pet.json"])
def test_an_invalid_dataset(bids, out, capsys, name):
    (toy.dataset(bids, a="1") / name).write_text("{'single': 'quotes'}")
    assert run(bids, out, validate=True) == 16
    assert f"{name}: not valid JSON" in said(capsys)


def t1w(bids, subject="01", name="T1w.nii.gz"):
    path = bids / f"sub-{subject}/anat/sub-{subject}_{name}"
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(np.random.default_rng(0).random((40, 40, 40), np.float32), np.diag([5, 5, 5, 1])).to_filename(path)
    return path


def test_a_missing_template(bids, out, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "empty"))
    t1w(make_dataset(bids, "homo sapiens"))
    assert run(bids, out) == 66
    assert "eacsuite fetch" in said(capsys)


def test_a_truncated_image(tmp_path, capsys):
    lab = Lab(tmp_path)
    path = lab.add("anat", "T1w.nii.gz", lab.scan())
    path.write_bytes(path.read_bytes()[:20_000])
    assert lab.run() == 65
    message = said(capsys)
    assert "sub-01/anat/sub-01_T1w.nii.gz: the image is truncated" in message and "Traceback" not in message


def test_the_validator_stops_only_for_ambiguity_in_the_selection(bids, out, capsys, toy_analysis):
    toy.dataset(bids, a="1", b="1")
    (bids / "sub-b/pet/sub-b_pet.nii").rename(bids / "sub-b/pet/sub-c_pet.nii")
    (bids / "sub-a/pet/notes.txt").write_text("Not BIDS.")
    assert run(bids, out, "participant", "--dry-run", validate=True) == 16
    assert "sub-b/pet/sub-c_pet.nii" in said(capsys)
    assert run(bids, out, "participant", "--dry-run", "--participant-label", "a", validate=True) == 0
    assert "notes.txt: not valid BIDS" in said(capsys)


def test_a_dry_run_shows_the_plan_and_every_problem_and_writes_nothing(bids, out, capsys, toy_analysis):
    toy.dataset(bids, a="1", b="", c="1")
    (bids / "sub-c/pet/sub-c_pet.nii").unlink()
    (bids / "sub-c/pet/sub-c_pet.nii").symlink_to("../../.git/annex/objects/absent")
    assert run(bids, out, "participant", "--dry-run") == 65
    text = said(capsys)
    assert "pet scale of sub-a (after pet read of sub-a)" in text
    assert "sub-b_pet.nii: the file is empty" in text
    assert "datalad get" in text
    assert not out.exists()
