"""`eacsuite demo`: simulate a study, analyse it with the public command, and compare with what was planted."""

import shutil
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

from bids_app.demo.study import Recovery, Study
from bids_app.engine.environment import scratch_folder
from bids_app.errors import ExitCode, Refusal
from bids_app.outputs.description import SIMULATED
from bids_app.outputs.formats import write_atomic
from bids_app.outputs.raw.dataset import describe
from bids_app.settings.analyses import NAMES

SIMULATORS = NAMES
README = """\
Everything here is SIMULATED by `eacsuite demo`. No person or animal was recorded, the seeds are synthetic,
and the effects were planted, so nothing in it is evidence about the brain.
"""


def run_demo(study: Study, command: Callable[[list[str]], int]) -> int:
    """`command` runs `eacsuite` with the arguments given."""
    print(f"{README}\nSimulating {len(study.subjects)} participants in {study.bids}", flush=True)
    with scratch_folder(study.root):
        truths = simulate(study)
    for level in ("participant", "group"):
        arguments = [str(study.bids), str(study.derivatives), level, *_options(study)]
        print(f"\n$ eacsuite {' '.join(arguments)}", flush=True)
        if code := command(arguments):
            return code
    recoveries = [recovery for module, truth in truths.items() for recovery in module.compare(study, truth)]
    print(f"\n{_as_table(recoveries)}\n\nAll of this was simulated. Report: {study.derivatives / 'group/report.html'}")
    return ExitCode.OK if all(recovery.is_recovered for recovery in recoveries) else ExitCode.FAILURE


def simulate(study: Study) -> dict[ModuleType, Any]:
    """Write the dataset, and return each simulator's truth."""
    _start(study)
    return {module: module.simulate(study) for module in _simulators()}


def _simulators() -> list[ModuleType]:
    return [import_module(f"bids_app.demo.{name}") for name in SIMULATORS]


def _options(study: Study) -> list[str]:
    settings = [setting for module in _simulators() for setting in getattr(module, "SETTINGS", ())]
    return ["--template", str(study.template), *(word for setting in settings for word in ("--set", setting))]


def _start(study: Study) -> None:
    """An earlier demo's recordings are made again, which changes no byte. Any other dataset is left alone."""
    description = study.bids / "dataset_description.json"
    if study.bids.exists() and any(study.bids.iterdir()):
        if not (description.is_file() and SIMULATED in description.read_text(errors="replace")):
            raise Refusal(ExitCode.CANNOT_WRITE, f"{study.bids}: this folder holds other data.\nChoose a new folder.")
        for subject in study.subjects:
            shutil.rmtree(study.bids / f"sub-{subject.label}", ignore_errors=True)
    try:
        write_atomic(description, describe(SIMULATED))
    except OSError as error:
        message = f"{study.root}: cannot write there ({error.strerror}).\nChoose another folder."
        raise Refusal(ExitCode.CANNOT_WRITE, message) from error
    write_atomic(study.bids / "README", README)


def _as_table(recoveries: list[Recovery]) -> str:
    width = max(len(recovery.effect) for recovery in recoveries)
    lines = [f"{'effect':{width}}  {'planted':>9}  {'recovered':>9}  {'tolerance':>9}"]
    for r in recoveries:
        verdict = "ok" if r.is_recovered else "NOT RECOVERED"
        lines.append(f"{r.effect:{width}}  {r.planted:9.3g}  {r.recovered:9.3g}  {r.tolerance:9.3g}  {verdict}")
    return "\n".join(lines)
