"""What users wait for: whole commands, in wall time on two cores. `python -m benchmarks.commands [PART ...]`

Nothing else may be running.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av
import numpy as np

import bids_app
from benchmarks.common import DATA, eacsuite, show
from benchmarks.freezing import long_video
from bids_app.demo.freezing.video import Scene, film
from bids_app.inputs.templates.store import standard_template
from bids_app.outputs.formats import write_file
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.freezing.importing import add_video
from testbed.command import results

SYN_QUICK = """
import ants, sys
ants.registration(*map(ants.image_read, sys.argv[1:3]), "antsRegistrationSyNQuick[s]", outprefix=sys.argv[3])
"""


def participant(folder):
    """A T1w, a BOLD run and the report, with the validator, in a new output folder. ANTs is given our brain mask."""
    command = DATA / "human", folder / "out", "participant", "--participant-label", "01"
    ours = wall_seconds(eacsuite, *command)
    files = folder / "template.nii.gz", folder / "brain.nii.gz", f"{folder}/"
    write_file(files[0], standard_template("MNI152NLin6Asym").brain())
    write_file(files[1], Anatomy(results(folder / "out").only("anat")).brain)
    environment = os.environ | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "2"}
    peer = wall_seconds(subprocess.check_call, [sys.executable, "-c", SYN_QUICK, *files], env=environment)
    show("human sub-01 over one SyNQuick on two threads", ours / peer, f"{ours:.0f} s and {peer:.0f} s; target 1")
    alone = wall_seconds(eacsuite, command[0], folder / "alone", *command[2:], "--nprocs", "1")
    show("  on two CPUs over on one", ours / alone, f"{alone:.0f} s")
    show("  files that differ between the two", len(digests(folder / "out") ^ digests(folder / "alone")) // 2)


def animal(folder, few=2, many=17, rounds=5):
    """On one CPU, with its report, in a new output folder. The median of some rounds, as a machine's speed drifts."""
    film(clip := folder / "clip.mp4", Scene(), np.array([[1.0, 3.0]]), 4, np.random.default_rng(0))
    for size in (few, many):
        for index in range(size):
            add_video(folder / str(size), {"sub": str(index), "task": "nec"}, "mp4", clip.read_bytes(), {}, "mouse")

    def study(size):
        options = "participant", "--nprocs", "1", "--skip-bids-validation"
        return wall_seconds(eacsuite, folder / str(size), tempfile.mkdtemp(dir=folder), *options)

    def numpy():
        return [wall_seconds(subprocess.check_call, [sys.executable, "-c", "import numpy"]) for _ in range(10)]

    study(few)  # to warm the system's caches
    times = [(numpy(), (study(many) - study(few)) / (many - few), numpy()) for _ in range(rounds)]
    ratios = [added / np.median(before + after) for before, added, after in times]
    note = f"{min(ratios):.1f} to {max(ratios):.1f}; {np.median([added for _, added, _ in times]):.2f} s; target 12"
    show("one more animal with a 4 s video over `import numpy`", np.median(ratios), note)


def video(folder):
    for minutes in (10, 30):
        path = long_video(own := folder / str(minutes), Scene(1280, 720, rate=30, noise=4), minutes)
        ours, peer = wall_seconds(eacsuite, own / "bids", own / "out", "participant"), wall_seconds(decode, path)
        note = f"{ours:.0f} s and {peer:.0f} s; target 1.5"
        show(f"{minutes} min at 720p over decoding it on both cores", ours / peer, note)


def demo(folder):
    show("the demo, s", wall_seconds(eacsuite, "demo", folder), "target 300")
    records = results(folder / "derivatives").done
    share = sum(r.seconds for r in records if r.analysis == "report") / sum(r.seconds for r in records)
    show("  reports' share of its steps' time", share, "target 0.1")
    work = megabytes(folder / "derivatives/.eacsuite")
    show("  its output and work folders, MB", megabytes(folder / "derivatives"), f"{work:.0f} of work; target 240")


def decode(path):
    with av.open(path) as container:
        container.streams.video[0].thread_type = "AUTO"
        return sum(1 for _ in container.decode(video=0))


def digests(out):
    return {(output.path, output.stamp.sha256) for record in results(out).done for output in record.outputs}


def megabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def wall_seconds(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    compileall.compile_dir(Path(bids_app.__file__).parent, quiet=1)  # as pip does
    for part in (participant, animal, video, demo):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
