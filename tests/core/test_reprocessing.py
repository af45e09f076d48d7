import shutil
import subprocess

import pytest

from testbed.command import run
from tests.core import toy
from tests.core.test_faults import data_files

pytestmark = pytest.mark.usefixtures("toy_analysis")


def snapshot(root):
    return {path: path.lstat().st_mtime_ns for path in root.rglob("*")}


@pytest.mark.skipif(not shutil.which("git-annex"), reason="needs git-annex")
def test_an_annexed_dataset_with_one_participant_fetched(bids, out, capsys):
    toy.dataset(bids, a="1", b="2")
    for command in (
        "init",
        "annex init",
        "annex add sub-a sub-b",
        "add .",
        "commit -m data",
        "annex drop --force sub-b",
    ):
        identity = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
        subprocess.run(["git", *identity, *command.split()], cwd=bids, check=True, capture_output=True)
    before = snapshot(bids)
    assert run(bids, out, "participant", "--participant-label", "a", validate=True) == 0
    assert "sub-b" not in "".join(capsys.readouterr())
    assert "sub-a/pet/sub-a_pet.nii" in (out / "sub-a/pet/sub-a_atlas-EAc_uptake.json").read_text()
    assert run(bids, out) == 65
    assert "datalad get" in capsys.readouterr().out
    assert snapshot(bids) == before


def test_results_do_not_depend_on_nprocs_and_hold_no_absolute_path(bids, out, tmp_path):
    toy.dataset(bids, a="odd", b="bad")
    assert run(bids, out) == run(bids, tmp_path / "parallel", "participant", "--nprocs", "3") == 65
    assert data_files(out) == data_files(tmp_path / "parallel") != {}
    visible = [path for path in out.rglob("*") if path.is_file() and ".eacsuite" not in path.parts]
    assert [path for path in visible if str(tmp_path) in path.read_text()] == []


def test_two_inputs_never_share_an_output(bids, out, capsys):
    toy.add(toy.dataset(bids, a="1"), "sub-a_acq-x_run-1", "1")
    toy.add(bids, "sub-a_run-1_acq-x", "2")
    assert run(bids, out) == 65
    assert "would have the same names" in capsys.readouterr().out
