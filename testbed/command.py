"""Running the command as a user does, and checking what it wrote."""

import json
import pickle
import re
from unittest import mock
from xml.etree import ElementTree

import pandas as pd

from bids_app import main
from bids_app.engine.process import Processes
from bids_app.engine.worker import perform
from bids_app.inputs.validation import find_errors
from bids_app.outputs.records import Record, load_records
from bids_app.outputs.results import Results
from bids_app.outputs.spec import load_spec

ROOT_FILES = {"dataset_description.json", "README"}


def make_dataset(root, species=None, subjects=("01",)):
    """A dataset with participants and no recordings."""
    root.mkdir(parents=True, exist_ok=True)
    (root / "dataset_description.json").write_text(json.dumps({"Name": "Test", "BIDSVersion": "1.11.1"}))
    rows = "".join(f"sub-{subject}\t{species or 'n/a'}\n" for subject in subjects)
    (root / "participants.tsv").write_text(f"participant_id\tspecies\n{rows}")
    return root


def run(bids, out, level="participant", *options, validate=False):
    """The exit code of `eacsuite`, on one CPU. The validator takes seconds, so it runs only when asked for."""
    return main([bids, out, level, "--nprocs", "1", *([] if validate else ["--skip-bids-validation"]), *options])


def run_here(bids, out, level="participant", *options, pages=True):
    """As `run`, but quicker. With no `pages`, the reports are left undrawn."""
    with steps_here(lambda record: pages or record.analysis != "report"):
        return run(bids, out, level, *options)


def steps_here(is_wanted=lambda record: True):
    """Within this, steps run in this process, which spares each some seconds of imports. It needs `--nprocs 1`."""

    def perform_here(processes, task, folders, staging, threads):
        if not is_wanted(task.record):
            return task.record.model_copy(update={"status": "skipped", "reason": "The test does not look at it."})
        record = perform(*pickle.loads(pickle.dumps((task, folders, staging))))  # as it would cross between processes
        return Record.model_validate_json(record.model_dump_json())

    return mock.patch.object(Processes, "run", perform_here)


def results(out):
    """Everything that the steps of both levels recorded."""
    return Results(out, tuple(load_records(out, sorted(path.name for path in out.iterdir() if path.is_dir()))))


def read_tsv(path):
    return pd.read_csv(path, sep="\t", na_values=["n/a"], keep_default_na=False)


def assert_conforms(out):
    """The derivatives are valid BIDS, pybids can query them, and every file is declared and described."""
    from bids import BIDSLayout

    errors = find_errors(out)
    assert [(error["code"], error.get("subCode"), error.get("location")) for error in errors] == []
    records = results(out).records
    assert not [text for record in records for text in record.warnings if "could not be drawn" in text]
    written = {output.path: output for record in records for output in record.outputs}
    files = {path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file()}
    ours = {name for name in files - ROOT_FILES if not re.search(r"(^|/)(\.|logs?/|review/)", name)}
    assert ours == set(written)
    for output in written.values():
        _assert_described(out, output)
    for figure in out.glob("group/figures/*.svg"):
        _assert_fit_for_a_journal(figure)
    layout = BIDSLayout(out, validate=False, is_derivative=True)
    for subject in {record.subject for record in records if record.subject and record.outputs}:
        assert layout.get(subject=subject)


def _assert_fit_for_a_journal(figure):
    svg = ElementTree.parse(figure).getroot()
    assert svg.get("width") in ("89mm", "183mm") and figure.with_suffix(".tsv").exists()
    assert svg.find(".//{*}text") is not None, f"{figure.name} has no text that can be edited"


def _assert_described(out, output):
    path = out / output.path
    if path.suffix in (".json", ".tsv", ".txt", ".html"):
        assert str(out.parent) not in path.read_text(), f"{output.path} holds an absolute path"
    if output.kind != "sidecar" and load_spec().outputs[output.kind].sidecar and path.suffix != ".json":
        sidecar = json.loads(path.with_name(path.name.partition(".")[0] + ".json").read_text())
        assert {"Description", "Sources", "Settings"} <= set(sidecar)
