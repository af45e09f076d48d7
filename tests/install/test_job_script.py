"""What containers/slurm.sh submits. A stand-in for sbatch runs each job at once, elsewhere and with no environment."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bids_app.cli.parser import build_parser

SCRIPT = Path(__file__).parents[2] / "containers/slurm.sh"
SBATCH = """
import re, subprocess, sys
words = sys.argv[1:]
start = next(n for n, word in enumerate(words) if word.endswith("slurm.sh"))
size = re.search(r"--array 1-(\\d+)", " ".join(words[:start]))
for task in range(int(size[1]) if size else 1):
    alone = {"PATH": "/usr/bin:/bin", "SLURM_ARRAY_TASK_ID": str(task + 1)}
    subprocess.run(words[start:], env=alone, cwd="/", check=True)
print(7)
"""
NOTE_CALL = """
import json, os, sys
with open(os.path.dirname(sys.argv[0]) + "/calls", "a") as calls:
    print(json.dumps({"words": sys.argv[1:], "environment": dict(os.environ)}), file=calls)
"""


@pytest.fixture
def submit(tmp_path):
    """Runs the script on a study of three, and gives its outcome and each job's call."""
    module = tmp_path / "module"
    module.mkdir()
    for name, code in (("sbatch", SBATCH), ("apptainer", NOTE_CALL), ("eacsuite", NOTE_CALL)):
        (module / name).write_text(f"#!{sys.executable}{code}")
        (module / name).chmod(0o755)
    for label in ("01", "02", "03"):
        (tmp_path / f"my $(study)/sub-{label}").mkdir(parents=True)
    (tmp_path / "my image.sif").touch()

    def run(*options, image="my image.sif", **variables):
        environment = {"PATH": f"{module}:{os.defpath}", "EACSUITE_IMAGE": image, **variables}
        command = [SCRIPT, "my $(study)", "o u t", *options]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        calls = (module / "calls").read_text().splitlines() if (module / "calls").exists() else []
        return done, [json.loads(call) for call in calls]

    return run


def opened(call, tmp_path):
    """The binds of a job, and its arguments as eacsuite reads them."""
    image = call["words"].index(str(tmp_path / "my image.sif"))
    return call["words"][2:image:2], build_parser().parse_args(call["words"][image + 1 :])


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ([], ["01", "02", "03"]),
        (["--participant-label", "03", "sub-01/", "-v"], ["01", "03"]),
        (["--participant_label=02", "--participant-label", "02"], ["02"]),
    ],
)
def test_a_job_for_each_selected_participant_and_then_the_group(submit, tmp_path, options, labels):
    *jobs, group = (opened(call, tmp_path)[1] for call in submit(*options)[1])
    assert [(job.analysis_level, job.participant_label) for job in jobs] == [
        ("participant", [f"sub-{label}"]) for label in labels
    ]
    assert group.analysis_level == "group"
    assert set(group.participant_label) == {f"sub-{label}" for label in labels if options}
    assert (group.bids_dir, group.output_dir) == (tmp_path / "my $(study)", tmp_path / "o u t")


def test_whatever_an_option_names_is_bound(submit, tmp_path):
    files = ["prep/a", "masks/a", "tpl-Lab/a", "own/seeds.nii.gz", "own/seeds.tsv", "filter.json", "map.npz", "t.toml"]
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "settings.toml").write_text('[dwi]\ntracts = "t.toml"\n')
    options = "--derivatives prep fixed=masks --atlas=own/seeds.nii.gz --template tpl-Lab:cohort-2 -w scratch/work"
    options += " --bids-filter-file filter.json --config settings.toml --set pose.model=map.npz --set pet.fwhm=1"
    for call in submit(*options.split())[1][::3]:
        binds, args = opened(call, tmp_path)
        read = ["my $(study)", "settings.toml", *(name.removesuffix("/a") for name in files)]
        assert set(binds[:-2]) == {f"{tmp_path / name}:{tmp_path / name}:ro" for name in read}
        assert binds[-2:] == [str(tmp_path / "o u t"), str(args.work_dir)]
        assert (args.work_dir, args.work_dir.is_dir()) == (tmp_path / "scratch/work", True)
        assert args.derivatives == [f"{tmp_path}/prep", f"fixed={tmp_path}/masks"]
        assert (args.atlas, args.template) == ([tmp_path / "own/seeds.nii.gz"], f"{tmp_path}/tpl-Lab:cohort-2")
        assert args.set == [f"pose.model={tmp_path}/map.npz", "pet.fwhm=1"]
    assert args.analysis_level == "group"


def test_jobs_keep_the_templates_and_the_program_of_the_shell_that_submitted_them(submit):
    done, calls = submit("--template", "NMT31Sym", image="", TEMPLATEFLOW_HOME="/lab/templates")
    assert [call["environment"]["TEMPLATEFLOW_HOME"] for call in calls] == ["/lab/templates"] * 4, done.stderr
    assert calls[-1]["words"][2:] == ["group", "--template", "NMT31Sym"]


@pytest.mark.parametrize(
    ("options", "image", "code", "said"),
    [
        (["--participant-label", "01", "04"], "my image.sif", 18, "no participant sub-04"),
        (["--derivatives", "absent"], "my image.sif", 66, "absent: no such"),
        ([], "absent.sif", 66, "absent.sif: no such"),
        (["-w", "a,b"], "my image.sif", 64, "cannot be bound"),
    ],
)
def test_a_mistake_stops_it_before_any_job(submit, options, image, code, said):
    done, calls = submit(*options, image=image)
    assert (done.returncode, said in done.stderr, calls) == (code, True, [])
