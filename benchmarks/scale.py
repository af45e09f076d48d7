"""Start-up, and group tables against the size of the dataset: `python -m benchmarks.scale`."""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.common import eacsuite, measure, show
from bids_app.outputs.records import Record, Value, save_record
from bids_app.outputs.spec import load_spec
from testbed.study import tiny_video, write_sheet

SIZES = (10, 1_000, 10_000)


def write_dataset(root, size):
    """Every participant has the same short 2D track."""
    parts = ("nose", "neck", "tail_base")
    channels = "".join(f"{p}_{axis}\t{axis}\tPOS\t{p}\tpx\n" for p in parts for axis in "xy")
    track = "\n".join("\t".join(f"{x:.1f}" for x in row) for row in np.random.default_rng(0).normal(size=(50, 6)))
    files = {"channels.tsv": f"name\tcomponent\ttype\ttracked_point\tunits\n{channels}", "motion.tsv": track}
    files["motion.json"] = '{"TaskName": "nec", "SamplingFrequency": 10}'
    for index in range(size):
        folder = root / f"sub-{index}/motion"
        folder.mkdir(parents=True)
        for ending, text in files.items():
            (folder / f"sub-{index}_task-nec_tracksys-x_{ending}").write_text(text)
    rows = "".join(f"sub-{index}\tmouse\t{index % 7}\n" for index in range(size))
    (root / "participants.tsv").write_text(f"participant_id\tspecies\tweight\n{rows}")
    (root / "dataset_description.json").write_text('{"Name": "Scale", "BIDSVersion": "1.11.1"}')


def write_records(out, size):
    """What the participant level would have recorded, without the hours of running it."""
    rng = np.random.default_rng(0)
    names = [name for name in load_spec().measures["posefreezing"] if "*" not in name]
    checks = list(load_spec().quality["posefreezing"])
    for index in range(size):
        entities = {"sub": str(index), "task": "nec"}
        values = [Value(family="posefreezing", name=name, entities=entities, value=rng.random()) for name in names]
        quality = [Value(family="posefreezing", name=name, entities=entities, value=rng.random()) for name in checks]
        save_record(out, Record(analysis="freezing", step="score", entities=entities, measures=values, quality=quality))


def time_imports(folder):
    costs = {}
    for size in (200, 2000):
        rows = [{"file": f"{n}.avi", "participant": f"M_{n // 2}", "session": f"day {n % 2}"} for n in range(size)]
        for number, row in enumerate(rows):
            tiny_video(folder / row["file"], number)
        sheet = write_sheet(folder / f"{size}.csv", [row | {"task": "fear", "species": "mouse"} for row in rows])
        costs[size] = eacsuite(
            "import", "study", sheet, folder / f"bids{size}", "--link", "--skip-bids-validation"
        ).cpu_s
        show(f"import study of {size} linked videos, CPU s", costs[size])
    show("ten times the rows, as a ratio", costs[2000] / costs[200])


def time_opening(report):
    """In Chromium, until the page has loaded, and then until its quality tables are unfolded."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        started = time.monotonic()
        page.goto(report.as_uri())
        loaded = time.monotonic()
        page.click("#quality summary")
        page.locator(".quality tr").last.bounding_box()
        return loaded - started, time.monotonic() - loaded


def best_of(times, run):
    return min(run().cpu_s for _ in range(times))


def main():
    numpy = best_of(7, lambda: measure(sys.executable, "-c", "import numpy"))
    show("--help, as a ratio to `import numpy`", best_of(7, lambda: eacsuite("--help")) / numpy)
    starts, tables = {}, {}
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            bids, out = Path(folder, "bids"), Path(folder, "out")
            write_dataset(bids, size)
            one = ("participant", "--participant-label", "5", "--analyses", "freezing", "--dry-run")
            starts[size] = best_of(2, lambda: eacsuite(bids, out, *one))  # noqa: B023
            write_records(out, size)
            cost = eacsuite(bids, out, "group", "--analyses", "anat")  # leaves the tables and the report
            tables[size] = cost.cpu_s
            show(f"{size} participants: start of one job, as a ratio to {SIZES[0]}", starts[size] / starts[SIZES[0]])
            show(f"{size} participants: group tables and report, CPU s", cost.cpu_s, f"{cost.peak_gb:.2f} GB")
            opening, unfolding = time_opening(out / "group/report.html")
            show(f"{size} participants: opening the report, s", opening, f"and {unfolding:.1f} s to unfold its quality")
    added = [(tables[size] - tables[SIZES[0]]) / (size - SIZES[0]) for size in SIZES[1:]]
    show(f"cost of one more participant at {SIZES[2]}, as a ratio to that at {SIZES[1]}", added[1] / added[0])
    with tempfile.TemporaryDirectory() as folder:
        time_imports(Path(folder))


if __name__ == "__main__":
    main()
