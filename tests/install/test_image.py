"""The Apptainer image, run by an ordinary user. `containers/check.sh` builds it, and then runs these."""

import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from testbed.command import read_tsv
from tests.schedulers import queue_is_empty

ROOT = Path(__file__).parents[2]
IMAGE, WHEEL, USER = (os.environ.get(f"CHECK_{name}") for name in ("IMAGE", "WHEEL", "USER"))
SYSTEM_PATH = "/usr/bin:/bin"
SHORT = ("--participant-label", "pair", "tracked", "--analyses", "freezing")

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not IMAGE, reason="`containers/check.sh apptainer` runs these")]


@pytest.fixture(scope="module")
def place(data):
    """A folder of the user's with copies of the data, and with a package that must never be imported."""
    folder = Path(tempfile.mkdtemp(prefix="image-"))
    for name in ("freezing", "human", "templateflow", "seeds"):
        shutil.copytree(data / name, folder / name)
    shutil.copy(ROOT / "containers/slurm.sh", folder)
    (folder / "stray").mkdir()
    (folder / "stray/numpy.py").write_text("raise SystemExit('the host leaked in')\n")
    subprocess.run(["chown", "-R", USER, folder], check=True)
    subprocess.run(["chmod", "-R", "u+w", folder], check=True)
    yield folder
    shutil.rmtree(folder)


def as_user(place, *command, **variables):
    """With Apptainer on the path as a module puts it there, and with a stray PYTHONPATH."""
    account, module = pwd.getpwnam(USER), Path(shutil.which("apptainer")).parent
    environment = {"PATH": f"{module}:{SYSTEM_PATH}", "HOME": account.pw_dir, "PYTHONPATH": place / "stray"}
    identity = {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}
    subprocess.run(command, env=environment | variables, cwd=place, check=True, **identity)


def in_image(place, dataset, out, *options, flags=()):
    """Both levels, with the dataset read-only, and the templates mounted where the image looks for them."""
    as_user(place, "mkdir", out)
    mounts = [f"{place / dataset}:/bids:ro", f"{out}:/out"]
    mounts += [f"{place / name}:/opt/eacsuite/{name}:ro" for name in ("templateflow", "seeds")]
    for level in ("participant", "group"):
        run = ["apptainer", "run", "--unsquash", *flags, "--bind", ",".join(mounts), IMAGE]
        as_user(place, *run, "/bids", "/out", level, *options)
    return out


def from_wheel(place, dataset, out, *options):
    environment = {"PATH": SYSTEM_PATH, "TEMPLATEFLOW_HOME": place / "templateflow", "EACSUITE_DATA": place / "seeds"}
    for level in ("participant", "group"):
        subprocess.run([WHEEL, dataset, out, level, *options], env=environment, cwd=place, check=True)
    return out


def tables_of(out):
    """Without a posture map's checksum, which follows the last bits of its arrays."""
    paths = sorted(out.glob("[!.l]*/**/*.tsv"))
    return {str(path.relative_to(out)): read_tsv(path).drop(columns="map", errors="ignore") for path in paths}


def assert_tables_agree(out, other):
    ours, theirs = tables_of(out), tables_of(other)
    assert "group/measures.tsv" in ours and list(ours) == list(theirs)
    for name, table in ours.items():
        pd.testing.assert_frame_equal(table, theirs[name], rtol=1e-3, atol=1e-6, obj=name)
    for path in out.glob("group/pose/*_model.npz"):
        model, their_model = np.load(path), np.load(other / path.relative_to(out))
        for name in ("components", "points", "labels", "centroids"):
            np.testing.assert_allclose(model[name], their_model[name], atol=1e-5, err_msg=name)


@pytest.fixture(scope="module")
def expected(place):
    return from_wheel(place, "freezing", place / "expected", *SHORT)


@pytest.mark.parametrize(("dataset", "options"), [("freezing", ()), ("human", ("--participant-label", "02"))])
def test_the_image_and_the_wheel_agree(place, dataset, options):
    inside = in_image(place, dataset, place / f"image-{dataset}", *options)
    assert_tables_agree(inside, from_wheel(place, dataset, place / f"wheel-{dataset}", *options))


@pytest.mark.parametrize("flag", ["--cleanenv", "--containall", "--no-home"])
def test_it_runs_cut_off_from_the_host(place, expected, flag):
    assert_tables_agree(in_image(place, "freezing", place / flag.strip("-"), *SHORT, flags=[flag]), expected)


def test_the_job_array_runs_the_chosen_participants_in_the_image(place, expected, slurm):
    elsewhere = Path(tempfile.mkdtemp(prefix="elsewhere-", dir="/run"))  # which Apptainer does not bind by itself
    try:
        shutil.chown(elsewhere, USER)
        (elsewhere / "settings.toml").write_text("[freezing]\n")
        options = ("--config", elsewhere / "settings.toml", "-w", elsewhere / "work", *SHORT)
        variables = {"EACSUITE_IMAGE": IMAGE, "APPTAINER_UNSQUASH": "1", "SBATCH_EXPORT": "NONE", "CPUS": "1"}
        as_user(place, "./slurm.sh", "freezing", "array", *options, SLURM_CONF=os.environ["SLURM_CONF"], **variables)
        while not queue_is_empty():
            pass
        assert any(elsewhere.glob("work/*/sub-pair"))
    finally:
        shutil.rmtree(elsewhere)
    assert_tables_agree(place / "array", expected)


def test_workers_that_the_image_submits_find_the_apptainer_of_a_module(place, expected, slurm):
    assert not shutil.which("apptainer", path=SYSTEM_PATH), "install Apptainer outside the system's folders"
    configuration = Path(os.environ["SLURM_CONF"])
    clients = [shutil.which(name) for name in ("sbatch", "squeue", "scancel")]
    libraries = [*Path("/usr/lib").glob("*/slurm-wlm"), *Path("/usr/lib").glob("*/libmunge.so.2")]
    mounts = ",".join(map(str, [place, configuration.parent, *clients, *libraries]))
    variables = {"SLURM_CONF": configuration, "DASK_JOBQUEUE__SLURM__INTERFACE": "lo"}
    for level in ("participant", "group"):
        run = ["apptainer", "run", "--unsquash", "--bind", mounts, IMAGE, "freezing", "workers", level, *SHORT]
        as_user(place, *run, "--slurm", "--nprocs", "1", "--omp-nthreads", "1", **variables)
    assert any(place.glob("workers/.eacsuite/work/slurm/*.err"))
    assert_tables_agree(place / "workers", expected)
