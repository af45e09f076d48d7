"""The files that the tutorials start from: simulated recordings as a lab would keep them, and a workbook."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_app.demo import anat, freezing, pet
from bids_app.demo.freezing.video import Scene, pictures
from bids_app.demo.study import Study
from bids_app.engine.environment import scratch_folder
from bids_app.errors import ExitCode, Refusal
from bids_app.methods.freezing.bouts import merge
from bids_app.outputs.formats import write_atomic
from bids_app.outputs.video import write_video

MICE, TONES, TONE, BETWEEN = 12, 8, 10.0, 4.0  # the last two in s
FIRST = 80.0  # percent freezing to the first tone
FALLS = {"vehicle": 8.5, "drug": 2.5}  # percentage points with each tone
SCENE = Scene(width=128, height=96, rate=8)


def write_tutorial(name: str, folder: Path) -> int:
    if folder.exists() and any(folder.iterdir()):
        raise Refusal(ExitCode.CANNOT_WRITE, f"{folder}: this folder holds other files.\nChoose a new one.")
    (folder / "videos").mkdir(parents=True)
    with scratch_folder(folder):
        write_atomic(folder / f"simulated-{name}.xlsx", {"extinction": extinction, "imaging": imaging}[name](folder))
    print(f"Wrote SIMULATED recordings to {folder}, and the workbook simulated-{name}.xlsx that lists them.")
    return ExitCode.OK


def extinction(folder: Path) -> dict[str, pd.DataFrame]:
    """Mice that hear tones with no shock. A drug slows the fall of their freezing."""
    rng, rows = np.random.default_rng(0), []
    onsets = 2 * BETWEEN + (TONE + BETWEEN) * np.arange(TONES)
    for number in range(MICE):
        mouse, group = f"M_{number + 1:02}", list(FALLS)[number % 2]
        course = FIRST + rng.normal(0, 5) - (FALLS[group] + rng.normal(0, 1)) * np.arange(TONES)
        seconds = TONE * np.clip(course + rng.normal(0, 5, TONES), 15, 100) / 100
        starts = onsets + rng.uniform(0, TONE - seconds)
        frames = pictures(SCENE, merge(np.column_stack([starts, starts + seconds])), onsets[-1] + TONE + BETWEEN, rng)
        file = f"videos/{mouse}_day2_extinction.avi"
        write_video(folder / file, frames, SCENE.rate, "mpeg4", options={"qmax": "4"}, is_even=True)
        row: dict[str, Any] = {"file": file, "participant": mouse, "session": "day 2", "task": "extinction"}
        rows.append(row | {"species": "mouse", "events": "tones", "group": group, "sex": "FM"[number // 2 % 2]})
    tones = pd.DataFrame({"onset": onsets, "duration": TONE, "trial_type": "tone"})
    return {"recordings": pd.DataFrame(rows), "tones": tones}


def imaging(folder: Path) -> dict[str, pd.DataFrame]:
    """The demo's people, with coarser anatomy: a T1w, an FDG scan and a video each."""
    (folder / "scans").mkdir()
    rows = []
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        study = Study(Path(scratch), voxel=3)
        for simulator in (anat, pet, freezing):
            simulator.simulate(study)
        study.template.rename(folder / study.template.name)
        for subject in study.subjects:
            name = f"P-{subject.label}"
            for kind, stem in (("T1w", "scans/{}_mprage"), ("pet", "scans/{}_fdg"), ("video", "videos/{}_nec")):
                made = sorted(
                    study.bids.glob(f"sub-{subject.label}/*/*_{kind}.*"), key=lambda own: own.suffix == ".json"
                )
                files = [stem.format(name) + "".join(path.suffixes) for path in made[: 1 if kind == "video" else 2]]
                for path, file in zip(made, files, strict=False):
                    path.rename(folder / file)
                given = {"T1w": {}, "pet": {"trc": "FDG"}, "video": {"task": "nec"}}[kind]
                rows.append({"file": files[0], "kind": kind, "participant": name, "species": "human"} | given)
    return {"recordings": pd.DataFrame(rows)}
