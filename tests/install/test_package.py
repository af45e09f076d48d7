"""What ships: the wheel, the container recipes, the descriptor and the generated pages."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.version import Version

import bids_app
from bids_app.cli.parser import build_parser, to_request
from scripts.generate import GENERATED

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "--wheel", "-o", tmp_path, ROOT], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    code = "from bids_app.outputs import spec; print(spec._folder(), 'pet_uptake' in spec.load_spec().outputs)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert printed.strip() == f"{tmp_path}/site/bids_app/outputs/derivatives_spec True"
    assert (tmp_path / "site/bids_app/report/assets/page.html").exists()


@pytest.mark.parametrize("name", GENERATED)
def test_generated_files_are_current(name):
    assert (ROOT / name).read_text(encoding="utf-8") == GENERATED[name](), "run `make generated`"


def test_the_descriptors_command_is_one_that_we_parse(tmp_path):
    invocation = {"bids_dir": "in", "output_dir": "out", "analysis_level": "participant", "nprocs": 2, "dry_run": True}
    invocation |= {"participant_label": ["01", "02"], "set": ["a.b=1", "c.d=2"]}
    (tmp_path / "call.json").write_text(json.dumps(invocation))
    descriptor = ROOT / "containers/boutiques.json"
    assert subprocess.check_output([BIN / "bosh", "validate", descriptor], text=True).strip() == "OK"
    printed = subprocess.check_output(
        [BIN / "bosh", "exec", "simulate", descriptor, "-i", tmp_path / "call.json"], text=True
    )
    args = build_parser().parse_args(shlex.split(printed.strip().splitlines()[-1])[1:])
    assert (args.set, args.participant_label, args.nprocs, args.dry_run) == (["a.b=1", "c.d=2"], ["01", "02"], 2, True)


def test_the_call_that_babs_makes():
    call = "inputs/data/BIDS outputs/eacsuite participant -w scratch --n_cpus 1 -v -v --participant-label sub-01"
    request = to_request(build_parser().parse_args([*call.split(), "--bids-filter-file", "ses-a_filter.json"]))
    assert request.selection.participants == ("01",)


@pytest.mark.skipif(not shutil.which("hadolint", path=BIN), reason="hadolint is installed on Linux only")
def test_the_dockerfile_passes_hadolint():
    assert subprocess.run([BIN / "hadolint", ROOT / "Dockerfile"]).returncode == 0


def test_singularity_installs_as_docker_does():
    header, *rest = re.split(r"^%(\w+)\n", (ROOT / "Singularity.def").read_text(), flags=re.MULTILINE)
    sections, dockerfile = dict(zip(rest[::2], rest[1::2], strict=True)), (ROOT / "Dockerfile").read_text()
    assert f"ARG BASE={re.search(r'From: (.+)', header)[1]}" in dockerfile
    assert set(re.findall(r"/src/\S+\.sh", sections["post"])) == set(re.findall(r"/src/\S+\.sh", dockerfile))
    copied = set(sections["files"].split()[::2])
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))


@pytest.mark.parametrize("name", ["README.md", "docs/clusters.md", "Dockerfile"])
def test_docker_is_told_the_platform_that_has_wheels(name):
    commands = re.findall(r"^(?:# )?docker (?:build|run) .*", (ROOT / name).read_text(), re.MULTILINE)
    assert commands
    assert [command for command in commands if "--platform linux/amd64" not in command] == []


def test_the_lowest_pins_are_the_lower_bounds():
    pins = dict(line.split("==") for line in (ROOT / "requirements/lowest.txt").read_text().splitlines())
    for needed in map(Requirement, PROJECT["dependencies"]):
        (bound,) = (part.version for part in needed.specifier if part.operator == ">=")
        assert Version(pins[needed.name]) == Version(bound), f"{needed.name}: run `make lock test-lowest`"


def planned_by_make(folder, versions, *arguments):
    """What `make install` would do on a machine whose interpreters, by name, are of these versions."""
    (folder / "bin").mkdir()
    for name, version in versions.items():
        code = f"import sys; sys.version_info = {version}; exec(sys.argv[2])"
        (folder / "bin" / name).write_text(f'#!/bin/sh\nexec {sys.executable} -c "{code}" "$@"\n')
        (folder / "bin" / name).chmod(0o755)
    command = [shutil.which("make"), "--dry-run", "-C", ROOT, "install", f"VENV={folder}/venv", *arguments]
    return subprocess.run(command, env={"PATH": str(folder / "bin")}, capture_output=True, text=True)


@pytest.mark.parametrize("minor", range(10, 15))
def test_make_accepts_the_pythons_that_the_package_does(minor, tmp_path):
    done = planned_by_make(tmp_path, {"python3": (3, minor)})
    assert (done.returncode == 0) == (f"3.{minor}" in SpecifierSet(PROJECT["requires-python"])) == (11 <= minor <= 13)
    assert done.returncode == 0 or ("PYTHON=" in done.stderr and done.stderr.count("\n") == 1)


@pytest.mark.parametrize(("arguments", "chosen"), [([], "python3.12"), (["PYTHON=mine"], "mine")])
def test_make_finds_a_supported_python_unless_told_one(arguments, chosen, tmp_path):
    done = planned_by_make(tmp_path, {"python3": (3, 14), "python3.12": (3, 12), "mine": (3, 11)}, *arguments)
    assert f"\n{chosen} -m venv" in done.stdout


@pytest.mark.parametrize("name", ["Dockerfile", "Singularity.def", "CITATION.cff"])
def test_one_version(name):
    assert re.findall(r"^(?:.*image\.)?version\W+([\d.]+)", (ROOT / name).read_text(), re.MULTILINE) == [
        bids_app.__version__
    ]


def test_the_public_api_is_documented():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in bids_app.__all__ if name not in page or not getattr(bids_app, name)] == []
