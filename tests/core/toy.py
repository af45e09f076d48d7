"""A tiny analysis that stands in for PET, so that the frame is tested in seconds through the real command.

Each "image" is a text file with a number or a word for a way to fail. The measure `Ce` is that number times
`pet.fwhm`. Run as `python -m tests.core.toy`, it is the `eacsuite` command with this analysis alone.
"""

import os
import signal
import sys
import time
from contextlib import contextmanager
from unittest import mock

import pandas as pd

from bids_app import main
from bids_app.errors import InputError, Skip, warn
from bids_app.outputs.findings import Flag, Protocol
from bids_app.parallel import spare_cpus
from bids_app.steps import levels
from bids_app.steps.reports import write_group_report
from testbed.command import make_dataset

PLAN_REPORTS = levels._plan_reports


def read(source, out):
    word = source.path.read_text()
    out.write("pet_to_t1w", f"{word}\n")
    if word == "bad":
        raise InputError(source.path, "the image is bad.", "Mend it.")
    if word == "skip":
        raise Skip("Too short.")
    if word == "odd":
        warn(source.path, "<script>document.title='run'</script> looks odd.")
        out.note([Flag("=1+1 is doubtful.", "Look at it.")])
    if word == "wrong":
        out.note([Flag("It is upside down.", "Turn it.", is_wrong=True)])
    if word in ("kill", "segv"):
        os.kill(os.getpid(), signal.SIGKILL if word == "kill" else signal.SIGSEGV)
    if word == "wait":
        (source.path.parent / "started").write_text(str(os.getpid()))
        while not (source.path.parent / "go").exists():
            time.sleep(0.05)
    if word == "spare":
        word = str(spare_cpus())
    out.keep("number", 1.0 if word in ("odd", "wait", "wrong") else float(word))


def scale(source, number, settings, out):
    value = number.kept("number") * settings.fwhm
    out.write("pet_uptake", pd.DataFrame({"name": ["Ce"], "mean": [value]}), source=source)
    out.note([Protocol(source.metadata.get("Protocol", {}))])
    out.measure("pet", {"Ce": value}, source, weight=source.metadata.get("Weight", 1))


def plan_toy(plan, analysis):
    for source in plan.dataset.find_all(analysis.reads) if plan.request.level == "participant" else ():
        with plan.attempt("pet", source):
            number = plan.add("pet", "read", source, read, source=source)
            plan.add("pet", "scale", source, scale, source=source, number=number, settings=plan.settings.pet)


def write_page(out, **arguments):
    out.write("participant_report" if "subject" in arguments else "group_report", "A page.")


@contextmanager
def installed(reports=False):
    """With no `reports`, neither pages nor statistics are planned."""
    with (
        mock.patch.object(levels, "plan_analysis", plan_toy),
        mock.patch("bids_app.steps.statistics.group.plan_statistics"),
        mock.patch.object(levels, "_plan_reports", PLAN_REPORTS if reports else mock.Mock()),
        mock.patch.object(levels, "write_group_report", write_group_report if reports else write_page),
    ):
        yield


def dataset(root, **contents):
    """`dataset(root, a="1", b="bad")` has the participants a and b."""
    make_dataset(root, "homo sapiens", list(contents))
    for subject, content in contents.items():
        add(root, f"sub-{subject}", content)
    return root


def add(root, entities, content):
    path = root.joinpath(*(part for part in entities.split("_") if part.startswith(("sub-", "ses-"))), "pet")
    path.mkdir(parents=True, exist_ok=True)
    (path / f"{entities}_pet.nii").write_text(content)
    return path / f"{entities}_pet.nii"


if __name__ == "__main__":
    from tests.core import toy  # so that workers find the steps under this name

    with toy.installed():
        sys.exit(main())
