"""What importing one row takes: its recording's files unless they are there already, and its events."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.events import read_events
from bids_app.inputs.source import split_name
from bids_app.inputs.study.paths import Finder
from bids_app.inputs.study.sheet import StudySheet
from bids_app.outputs.raw.dataset import Files, as_tsv, check_free, raw_path
from bids_app.outputs.records import digest_of
from bids_app.steps.importing.origins import KEY, Origin, Origins
from bids_app.steps.importing.rows import Order, Row
from bids_app.steps.importing.scans import scan_files
from bids_app.steps.importing.tables import UPDATE

EVENTS_IN = {"video": "beh", "pose": "beh", "lfp": "beh", "bold": "func", "cbv": "func", "pet": "pet"}
OF_OTHERS = ("physio", "coordsystem")  # sidecars that come with a recording, and are not its own
BESIDE = (".json", ".bval", ".bvec", ".eeg", ".vmrk")


@dataclass(frozen=True)
class Job:
    row: Row
    files: Files  # that are yet to be written
    scans: list[Path]  # the recording's data files
    events: Files  # the task's table, whether or not it is there


class Planner:
    def __init__(self, order: Order, sheet: StudySheet, finder: Finder, origins: Origins) -> None:
        self._order, self._sheet, self._finder, self._origins = order, sheet, finder, origins
        self._events_named = cache(self._read_events)
        self.sheet_name = order.sheet.name + f": {order.tab}" * bool(order.tab)

    def plan(self, row: Row) -> Job:
        """This opens the recording, but converts and copies nothing."""
        events, (earlier, sidecars) = self.events(row), self._origins.get(row.recording, (None, []))
        options = {name: text for name, text in row.options.items() if name != "link"}
        options |= {"events": digest_of(as_tsv(events))} if row.kind == "lfp" and events is not None else {}
        if earlier and self._is_there(row, earlier, options) and (there := _data_files(sidecars, _listing(sidecars))):
            table = {} if row.kind == "lfp" else self._events_file(row, events)
            return Job(row, self._unwritten(table), there, table)
        origin = Origin(
            Recording=row.recording, Sheet=self.sheet_name, File=row.cells["file"], Digest=row.digest, Options=options
        )
        files = self._files(row)
        own = [path for path in files if path.suffix == ".json" and split_name(path.name)[1] not in OF_OTHERS]
        for path in own:
            files[path] |= {KEY: origin.model_dump()} | ({"TaskName": task} if (task := row.original("task")) else {})
        if not (sidecars and set(sidecars) <= set(files)):
            check_free(files)
        table = self._lfp_events(row, events, files) if row.kind == "lfp" else self._events_file(row, events)
        others = {path: content for path, content in files.items() if path not in table}
        return Job(row, others | self._unwritten(table), _data_files(own, files), table)

    def events(self, row: Row) -> pd.DataFrame | None:
        """None for a kind that has none, since the column is often filled in down to the last T1w."""
        has_none = row.kind not in (*EVENTS_IN, "") or (row.kind == "pet" and "task" not in row.entities)
        return None if has_none or "events" not in row.cells else self._events_named(row.cells["events"])

    def _read_events(self, typed: str) -> pd.DataFrame:
        tab = next((name for name in self._sheet.other_tabs if name.casefold() == typed.casefold()), None)
        path = self._sheet.path if tab else self._finder.find(typed)
        events = read_events(path, [] if tab else [path.with_suffix(".json")], tab)
        if events.empty:
            raise InputError(typed, "it lists no event.", "Give it rows of onset, duration and trial_type.")
        events = events.assign(
            duration=events["duration"].clip(lower=0), trial_type=events["trial_type"].replace("", None)
        )
        return events.sort_values("onset", kind="stable")

    def _is_there(self, row: Row, earlier: Origin, options: dict[str, str]) -> bool:
        if row.digest != earlier.Digest if row.file else row.cells["file"] != earlier.File:
            cause = f"{row.recording} is in the dataset already, from {earlier.File} as it was then."
            remedy = "Give this one another --run; or, if that was wrong, delete it from the dataset."
            raise InputError(self._order.sheet, cause, remedy)
        changed = [name for name in {**earlier.Options, **options} if earlier.Options.get(name) != options.get(name)]
        if changed and not self._order.update:
            raise InputError(self._order.sheet, f"it was imported with another {' and '.join(changed)}.", UPDATE)
        return not changed

    def _files(self, row: Row) -> Files:
        file, root = row.file or self._finder.find(row.cells["file"]), self._order.root
        is_linked = self._order.link and "link" in self._order.options_of(row.kind)
        options = {"link": "yes"} | row.options if is_linked else row.options
        if row.kind in self._order.importers:
            return self._order.importers[row.kind].files(file, root, row.entities, options)
        return scan_files(row.kind, file, root, row.entities, options)

    def _lfp_events(self, row: Row, events: pd.DataFrame | None, files: Files) -> Files:
        """Where the amplifier logged the same events, its times stand, and the two tables tie the clocks."""
        path = raw_path(self._order.root, "ieeg", row.entities, "events.tsv")
        if events is None or (path in files and set(files[path]["trial_type"]) & set(events["trial_type"])):
            return self._events_file(row, events)
        return {path: as_tsv(pd.concat([files.get(path), events]).sort_values("onset", kind="stable"))}

    def _events_file(self, row: Row, events: pd.DataFrame | None) -> Files:
        """Tracks of several animals each get an acq- of their own, so their events go without."""
        if events is None:
            return {}
        idle = "acq" if row.kind == "pose" else "echo"
        entities = {key: label for key, label in row.entities.items() if key != idle}
        return {raw_path(self._order.root, EVENTS_IN[row.kind], entities, "events.tsv"): as_tsv(events)}

    def _unwritten(self, tables: Files) -> Files:
        new = {path: text for path, text in tables.items() if not path.exists() or path.read_bytes() != text.encode()}
        for path in (path for path in new if os.path.lexists(path) and not self._order.update):
            raise InputError(self._order.sheet, f"its events differ from those of {path.name} in the dataset.", UPDATE)
        return new


def _listing(sidecars: list[Path]) -> list[Path]:
    return [path for sidecar in sidecars for path in sidecar.parent.glob(f"{sidecar.stem}.*")]


def _data_files(sidecars: list[Path], paths: Iterable[Path]) -> list[Path]:
    stems = {sidecar.with_suffix("") for sidecar in sidecars}
    return [p for p in paths if p.with_name(p.name.partition(".")[0]) in stems and p.suffix not in BESIDE]
