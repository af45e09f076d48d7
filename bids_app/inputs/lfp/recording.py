"""An iEEG-BIDS recording: which of its channels are neural, in which regions and units, and what is marked as bad."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip, listed, warn
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.events import MARKED, events_of
from bids_app.inputs.lfp.base import Signals, in_microvolts
from bids_app.inputs.lfp.brainvision import open_brainvision
from bids_app.inputs.lfp.edf import open_edf
from bids_app.inputs.sidecars import sidecar_number
from bids_app.inputs.source import Source
from bids_app.inputs.tables import read_table
from bids_app.methods.lfp.montage import Lead, build_leads, in_wire_order, region_of

NEURAL = ("SEEG", "DBS", "ECOG", "LFP")  # the last is no BIDS type, but labs write it
OTHER_TYPES = (
    "ACCEL", "ADC", "ANGACCEL", "AUDIO", "DAC", "ECG", "EEG", "EMG", "EOG", "EYEGAZE", "GSR", "GYRO", "HEOG", "MAGN",
    "MISC", "ORNT", "OTHER", "PD", "POS", "PPG", "PUPIL", "REF", "RESP", "SYSCLOCK", "TEMP", "TRIG", "VEL", "VEOG",
)  # fmt: skip
COLUMNS = ["type", "units", "group", "status", "description"]
BIPOLAR = re.compile(r"(?<!not )(?<!non-)(?<!non )(?<!no )\bbi-?polar", re.IGNORECASE)
PAUSE = "BAD_ACQ_SKIP"  # as MNE labels samples that were not recorded
GAP = re.compile(r"^(bad[ _]?)?boundary$|^bad[ _]?(acq[ _]?skip|gap|pause)$", re.IGNORECASE)


@dataclass(frozen=True)
class Recording:
    source: Source
    signals: Signals
    table: pd.DataFrame  # `COLUMNS` of channels.tsv as text, for each channel of the file, by name
    table_path: Path
    events: pd.DataFrame  # onset, duration, trial_type
    mains: float | None
    is_bipolar: bool

    def leads(self, regions: Mapping[str, Sequence[str]], reference: str, targets: Sequence[str] = ()) -> list[Lead]:
        """The referenced channels. One that is a target is never also a source of features."""
        wires = dict(regions) or self._own_regions()
        named = [wire for region in wires.values() for wire in region]
        if len(absent := [wire for wire in named if wire not in self.table.index]) == len(named):
            cause = f"it has none of the channels in lfp.regions, but {listed(self.signals.names)}."
            raise InputError(self.source.path, cause, "Correct lfp.regions.")
        if absent:
            warn(self.source.path, f"it has no channel {listed(absent)}, which lfp.regions names.")
        unusable = {*absent, *targets, *self.table.index[self.table["status"] == "bad"]}
        if leads := build_leads(wires, "none" if self.is_bipolar else reference, unusable):
            return leads
        raise Skip("Every neural channel is marked bad, or is a target.")

    def microvolts(self, wires: Sequence[str]) -> Iterator[np.ndarray]:
        """Consecutive (wire, sample) arrays."""
        scales = self.scales(wires)[:, None]
        return (np.multiply(chunk, scales, out=chunk) for chunk in self.signals.chunks(wires))

    def scales(self, wires: Sequence[str]) -> np.ndarray:
        """Microvolts per unit. The header defines the samples' unit; channels.tsv speaks where it does not."""
        scales = []
        for wire in wires:
            own, tabled = self.signals.channel(wire).unit, self.table["units"][wire]
            scale = in_microvolts(own) or in_microvolts(tabled)
            if scale is None:
                cause = f"{wire} has no unit of voltage here ({tabled or 'n/a'}) or in the header ({own or 'blank'})."
                raise InputError(self.table_path, cause, "Write V, mV or uV in its units column.")
            if not in_microvolts(own):
                warn(
                    self.source.path, f"the header gives no unit of voltage, so that of channels.tsv is used: {tabled}."
                )
            elif in_microvolts(tabled) not in (None, scale):
                warn(self.table_path, f"it says {tabled} where the header says {own}; the header's unit is used.")
            scales.append(scale)
        return np.array(scales)

    def marked(self) -> np.ndarray:
        """The start and stop of each interval that events.tsv or the file itself marks as bad."""
        return self._intervals(MARKED)

    def gaps(self, wires: Sequence[str]) -> np.ndarray:
        """The start and stop of each pause, in order. They are the same at a join, where the pause was cut out."""
        gaps = np.unique(np.vstack([self.signals.common(wires).gaps, self._intervals(GAP)]), axis=0)
        if self.is_discontinuous and not len(gaps):
            cause = "RecordingType is discontinuous, but nothing says where the recording is joined."
            remedy = "List each join in events.tsv with the trial_type boundary, or write continuous."
            raise InputError(self.source.sidecar_of("RecordingType"), cause, remedy)
        return gaps

    @property
    def is_discontinuous(self) -> bool:
        return str(self.source.metadata.get("RecordingType")).lower() == "discontinuous"

    def _intervals(self, labels: re.Pattern[str]) -> np.ndarray:
        events = pd.concat([self.events, self.signals.markers()])
        found = events[np.array([bool(labels.search(label)) for label in events["trial_type"]], bool)]
        return np.column_stack([found["onset"], found["onset"] + found["duration"].fillna(0).clip(lower=0)])

    def _own_regions(self) -> dict[str, Sequence[str]]:
        if not self.table_path.exists():
            cause = "no such file, so the neural channels cannot be told from the others."
            raise InputError(self.table_path, cause, "Add it, or name the neural channels in lfp.regions.")
        regions: dict[str, list[str]] = {}
        for name, group in self.table["group"][self.table["type"].isin(NEURAL)].items():
            regions.setdefault(group or region_of(name, self.is_bipolar), []).append(name)
        if not regions:
            raise Skip(f"No channel is of type {', '.join(NEURAL[:3])}. To use others, name them in lfp.regions.")
        wires = next(iter(regions.values()))
        if len(regions) == 1 and len(wires) > 2 and not self.table["group"][wires].any():
            cause = f"it gives no regions, so all {len(wires)} wires are referenced as one, and none are compared."
            warn(self.table_path, f"{cause} Fill in a group column, or set lfp.regions.")
        return {region: in_wire_order(names) for region, names in regions.items()}


def describe_recording(dataset: Dataset, source: Source) -> Recording:
    """Reads the header and the small tables, and none of the samples."""
    if source.metadata.get("RecordingType") == "epoched":
        raise Skip("The recording is cut into epochs, and decoding needs a continuous one.")
    expected = source.path.with_name(source.path.name.rpartition("_")[0] + "_channels.tsv")
    table_path = dataset.companion(source, "channels", ".tsv")
    table = _read_channels(table_path) if table_path else pd.DataFrame(columns=COLUMNS)
    signals = _open(source, table)
    if table_path:
        _compare_channels(table, signals, table_path)
    unlisted = [name for name in dict.fromkeys(signals.names) if name not in table.index]
    table = table.reindex([*(name for name in table.index if name in signals.names), *unlisted]).fillna("")
    events = events_of(dataset, source)[1]
    is_bipolar = bool(BIPOLAR.search(str(source.metadata.get("iEEGReference", ""))))
    return Recording(source, signals, table, table_path or expected, events, _mains(source), is_bipolar)


def check_timing(recording: Recording, wires: Sequence[str]) -> None:
    """A wrong rate would shift every band and every target."""
    channel, source = recording.signals.common(wires), recording.source
    rate, duration = sidecar_number(source, "SamplingFrequency"), sidecar_number(source, "RecordingDuration")
    if rate is not None and not math.isclose(rate, channel.rate, rel_tol=1e-4, abs_tol=0.5):
        cause = f"SamplingFrequency is {rate:g} Hz, but the header of {source.path.name} says {channel.rate:g} Hz."
        raise InputError(source.sidecar_of("SamplingFrequency"), cause, "Correct whichever is wrong.")
    if duration is not None and abs(duration - channel.duration) > 1:
        warn(source.path, f"it holds {channel.duration:.1f} s, but RecordingDuration is {duration:g}. Is it whole?")


def _open(source: Source, table: pd.DataFrame) -> Signals:
    extension = source.extension.lower()
    if extension == ".vhdr":
        return open_brainvision(source.path)
    if extension == ".edf":
        return open_edf(source.path)
    if extension != ".nwb":
        raise Skip(f"{extension} recordings are not read. Convert this one to BrainVision, EDF or NWB.")
    from bids_app.inputs.lfp.nwb import open_nwb

    nwb = open_nwb(source.path, rate=sidecar_number(source, "SamplingFrequency"))
    rows = [name for name in table.index if name not in nwb.names[len(nwb.regions) :]]
    if len(rows) == len(nwb.regions) and not set(rows) <= set(nwb.names):
        warn(source.path, "its electrodes are not named as in channels.tsv, so they are matched by their order.")
        return nwb.renamed(rows)
    return nwb


def _read_channels(path: Path) -> pd.DataFrame:
    table = read_table(path, ["name", "type"], COLUMNS).reindex(columns=["name", *COLUMNS]).astype(object).fillna("")
    for line, name, status in zip(table.index, table["name"], table["status"], strict=True):
        if not name or (table["name"] == name).sum() > 1:
            raise InputError(path, f"line {line}: the name {name!r} is missing or repeated.", "Name each channel once.")
        if status.lower() not in ("", "good", "bad"):
            raise InputError(path, f"line {line}: status is {status!r}.", "Write good, bad or n/a.")
    return table.assign(type=table["type"].str.upper(), status=table["status"].str.lower()).set_index("name")


def _compare_channels(table: pd.DataFrame, signals: Signals, path: Path) -> None:
    needed = table.index[table["type"].isin(NEURAL) & (table["status"] != "bad")]
    if absent := [name for name in needed if name not in signals.names]:
        cause = f"it lists {listed(absent)}, but the recording holds {listed(signals.names)}."
        raise InputError(path, cause, "Name the channels as the recording does.")
    if unknown := list(table.index[~table["type"].isin([*NEURAL, *OTHER_TYPES])]):
        warn(path, f"the type of {listed(unknown)} is not one of BIDS, so they are taken not to be neural.")
    if unlisted := [name for name in signals.names if name not in table.index]:
        warn(path, f"it does not list {listed(unlisted)}, which are taken not to be neural.")


def _mains(source: Source) -> float | None:
    mains = sidecar_number(source, "PowerLineFrequency")
    if not mains:
        warn(source.sidecar_of("PowerLineFrequency"), "no PowerLineFrequency, so no notch filter is applied.")
    elif not 16 <= mains <= 400:
        raise InputError(
            source.sidecar_of("PowerLineFrequency"), f"PowerLineFrequency is {mains:g}.", "Write 50 or 60."
        )
    return mains or None
