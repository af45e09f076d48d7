"""Compiled code is carried from one output folder to the next."""

import os
import subprocess
import sys

import pytest

from bids_app.engine import kernels as module
from bids_app.engine.kernels import Kernels, compile_target
from testbed.command import run
from tests.core import toy

PROGRAM = """
import numba

@numba.njit(cache=True)
def double(x):
    return 2 * x

assert double(2) == 4
print(len(double.stats.cache_hits))
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("EACSUITE_KERNELS", str(tmp_path / "home"))
    return tmp_path / "home"


def share_one(folder):
    kernels = Kernels(folder)
    (folder / "code").mkdir(parents=True)
    for name in ("f.py311.1.nbc", "f.py311.nbi"):
        (folder / "code" / name).write_text(name)
    kernels.share()


def received(folder):
    Kernels(folder)
    return sorted(file.read_text() for file in folder.glob("code/*"))


def test_numba_loads_what_another_run_compiled(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    hits = []
    for folder in (tmp_path / "first", tmp_path / "second"):
        kernels = Kernels(folder)
        hits.append(
            int(subprocess.check_output([sys.executable, program], env=os.environ | {"NUMBA_CACHE_DIR": folder}))
        )
        kernels.share()
    assert hits == [0, 1]


def test_an_image_brings_its_kernels(tmp_path, home, monkeypatch):
    share_one(tmp_path / "build")
    monkeypatch.setattr(module, "INSTALLED", home)
    monkeypatch.delenv("EACSUITE_KERNELS")
    assert received(tmp_path / "run") == ["f.py311.1.nbc", "f.py311.nbi"]


@pytest.mark.parametrize(
    ("is_image", "flags", "target"),
    [(True, module.PORTABLE_FLAGS, "x86-64-v3"), (True, {"sse4_2", "avx"}, None), (False, module.PORTABLE_FLAGS, None)],
)
def test_only_an_image_on_a_cpu_that_can_run_them_compiles_for_other_cpus(
    tmp_path, monkeypatch, is_image, flags, target
):
    (tmp_path / "cpuinfo").write_text(f"flags : fpu {' '.join(flags)}\n")
    monkeypatch.setattr(module, "CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(module, "INSTALLED", tmp_path if is_image else tmp_path / "none")
    assert compile_target().get("NUMBA_CPU_NAME") == target


def test_the_command_fills_a_new_work_directory(bids, out, tmp_path, monkeypatch, toy_analysis):
    share_one(tmp_path / "first")
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    assert run(toy.dataset(bids, a="1"), out) == 0
    assert len(list(out.glob(".eacsuite/work/cache/numba_cache_dir/code/f.*"))) == 2


def test_a_damaged_archive_is_passed_over_and_replaced(tmp_path, home):
    share_one(tmp_path / "first")
    (archive,) = home.rglob("*.zip")
    archive.write_bytes(archive.read_bytes().replace(b"nbcf.py311.1", b"nbcf.py311.2"))
    assert received(tmp_path / "second") == []
    share_one(tmp_path / "third")
    assert received(tmp_path / "fourth") == ["f.py311.1.nbc", "f.py311.nbi"]


def test_code_that_others_could_have_written_is_neither_taken_nor_passed_on(tmp_path, home):
    share_one(tmp_path / "first")
    (archive,) = home.rglob("*.zip")
    archive.parents[1].chmod(0o777)
    assert received(tmp_path / "second") == []
    archive.parents[1].chmod(0o700), archive.unlink()
    Kernels(tmp_path / "first").share()
    assert received(tmp_path / "third") == []


def test_nothing_is_kept_unasked(tmp_path, monkeypatch):
    monkeypatch.delenv("EACSUITE_KERNELS")
    share_one(tmp_path / "first")
    assert received(tmp_path / "second") == []


def test_a_folder_that_cannot_be_written_only_costs_time(tmp_path, home):
    home.write_text("no folder")
    share_one(tmp_path / "first")
    assert received(tmp_path / "second") == [] and len(received(tmp_path / "first")) == 2
