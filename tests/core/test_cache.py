import json
import os
import shutil

import pytest

from bids_app.outputs import records
from testbed.command import read_tsv, results, run_here
from tests.core import toy

pytestmark = pytest.mark.usefixtures("toy_analysis")


def rerun(bids, out, capsys, *options):
    """The steps that ran, and why."""
    capsys.readouterr()
    assert run_here(bids, out, "participant", *options) == 0
    lines = [line.partition("] ")[2] for line in capsys.readouterr().err.splitlines() if ": done in" in line]
    return {line.partition(":")[0]: line.partition("(")[2][:-1] for line in lines}


def test_only_what_depends_on_a_change_reruns(bids, out, capsys):
    toy.dataset(bids, a="1", b="2")
    assert len(rerun(bids, out, capsys, "--set", "pet.fwhm=4")) == 4
    assert rerun(bids, out, capsys, "--set", "pet.fwhm=4") == {}

    os.utime(bids / "sub-a/pet/sub-a_pet.nii", (0, 0))
    assert rerun(bids, out, capsys, "--set", "pet.fwhm=4", "--preset", "paper", "--set", "freezing.min_bout=9") == {}

    toy.add(bids, "sub-a", "3")
    assert rerun(bids, out, capsys, "--set", "pet.fwhm=4") == {
        "pet read of sub-a": "sub-a/pet/sub-a_pet.nii changed",
        "pet scale of sub-a": "sub-a/pet/sub-a_pet.nii changed",
    }
    changed = rerun(bids, out, capsys, "--set", "pet.fwhm=2", "--participant-label", "a")
    assert changed == {"pet scale of sub-a": "pet.fwhm changed from 4.0 to 2.0"}
    assert read_tsv(out / "sub-a/pet/sub-a_atlas-EAc_uptake.tsv")["mean"][0] == 6
    sidecar = json.loads((out / "sub-a/pet/sub-a_atlas-EAc_uptake.json").read_text())
    assert sidecar["Settings"] == {"pet.fwhm": 2}
    assert "bids:raw:sub-a/pet/sub-a_pet.nii" in sidecar["Sources"]


def test_damage_is_repaired_and_moving_is_no_change(bids, out, tmp_path, capsys):
    toy.dataset(bids, a="1")
    rerun(bids, out, capsys)
    table = out / "sub-a/pet/sub-a_atlas-EAc_uptake.tsv"
    clean = table.read_bytes()
    table.write_bytes(clean[:-3])
    assert rerun(bids, out, capsys) == {"pet scale of sub-a": f"{table.name} is missing or changed"}
    assert table.read_bytes() == clean

    (out / "sub-a/log/sub-a_step-pet+read_record.json").write_text('{"format_ver')
    assert list(rerun(bids, out, capsys)) == ["pet read of sub-a"]
    next(out.rglob("number.pickle")).write_bytes(b"junk")
    assert list(rerun(bids, out, capsys)) == ["pet read of sub-a"]

    for folder in (bids, out):
        shutil.copytree(folder, tmp_path / "moved" / folder.name, copy_function=shutil.copy)
    assert rerun(tmp_path / "moved/bids", tmp_path / "moved/out", capsys) == {}


def test_new_code_reruns_and_a_later_format_is_not_overwritten(bids, out, capsys):
    toy.dataset(bids, a="1")
    rerun(bids, out, capsys)
    path = out / "sub-a/log/sub-a_step-pet+scale_record.json"
    record = json.loads(path.read_text())
    path.write_text(json.dumps(record | {"code": "of an earlier release"}))
    assert rerun(bids, out, capsys) == {"pet scale of sub-a": "eacsuite's code for it changed"}
    path.write_text(later := json.dumps(record | {"format_version": records.FORMAT_VERSION + 1}))
    assert run_here(bids, out) == 65
    assert path.read_text() == later


def test_cleaning_spares_what_is_not_ours(bids, out, tmp_path, capsys):
    toy.dataset(bids, a="1")
    (tmp_path / "scratch").mkdir()
    (tmp_path / "scratch/thesis.txt").write_text("Mine.")
    rerun(bids, out, capsys, "-w", tmp_path / "scratch")
    assert list(rerun(bids, out, capsys, "-w", tmp_path / "scratch", "--clean-workdir")) == ["pet read of sub-a"]
    assert (tmp_path / "scratch/thesis.txt").exists()


def test_a_record_cannot_name_a_file_outside_the_output(bids, out, tmp_path, capsys):
    toy.dataset(bids, a="1")
    rerun(bids, out, capsys)
    (tmp_path / "precious.txt").write_text("Mine.")
    path = out / "sub-a/log/sub-a_step-pet+scale_record.json"
    path.write_text(path.read_text().replace("sub-a/pet/sub-a_atlas-EAc_uptake.tsv", "../precious.txt"))
    rerun(bids, out, capsys)
    assert (tmp_path / "precious.txt").exists()
    assert len(results(out).find("pet_uptake")) == 1
