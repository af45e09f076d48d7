"""A lab's folder, and its sheet."""

import csv
import json

import numpy as np

from bids_app import main
from bids_app.outputs.video import write_video


def tiny_video(path, seed=0):
    """Only to be imported: a few frames of noise."""
    path.parent.mkdir(parents=True, exist_ok=True)
    frames = np.random.default_rng(seed).integers(0, 255, (3, 48, 64), np.uint8)
    write_video(path, zip(np.arange(3) / 10, frames, strict=True), 10, "mpeg4", options={}, is_even=True)
    return path


def write_sheet(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def import_study(sheet, bids, *options, validate=False):
    return main(["import", "study", sheet, bids, *options, *([] if validate else ["--skip-bids-validation"])])


def sidecar(bids, pattern):
    (path,) = bids.glob(f"**/{pattern}.json")
    return json.loads(path.read_text())


def snapshot(folder):
    """Each file's content and time."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): (path.read_bytes(), path.lstat().st_mtime_ns) for path in files}
