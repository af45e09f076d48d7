"""From a recording to its table of features."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from bids_app.errors import InputError
from bids_app.inputs.lfp.recording import Recording, listed
from bids_app.methods.lfp import artefacts
from bids_app.methods.lfp.catalogue import MEASURES, Catalogue, Feature
from bids_app.methods.lfp.chain import Chain
from bids_app.methods.lfp.decimation import REACH, decimate
from bids_app.methods.lfp.extraction import extract
from bids_app.methods.lfp.markers import Layout, cut_windows
from bids_app.methods.lfp.montage import reference_matrix, wires_of
from bids_app.outputs.writer import Derivatives
from bids_app.settings.lfp import LfpSettings

MAX_REJECTED = 0.2  # of the windows, before the recording is flagged
PLAUSIBLE = (0.1, 1e5)  # µV, for the typical peak of a field potential
SPECTRUM_WINDOWS = 200


@dataclass(frozen=True)
class Setup:
    """A recording, and what is measured in it."""

    recording: Recording
    catalogue: Catalogue
    rate: float
    duration: float

    def chain(self, settings: LfpSettings) -> Chain:
        return chain_for(self.rate, self.recording.mains, settings)

    def training_end(self, settings: LfpSettings) -> float:
        """Early enough that decimation draws on no held-out sample, and between two samples so that none is on it."""
        rate = self.chain(settings).rate
        return (int(((1 - settings.test_fraction) * self.duration - REACH) * rate) + 0.5) / rate


def chain_for(rate: float, mains: float | None, settings: LfpSettings) -> Chain:
    return Chain(rate, mains, settings.causal, settings.window, settings.step)


def extract_features(setup: Setup, settings: LfpSettings, out: Derivatives) -> None:
    chain, features, names = setup.chain(settings), setup.catalogue.features(), [c.name for c in setup.catalogue.leads]
    lost: list[tuple[float, float]] = []
    samples = decimate(_referenced(setup, lost, out), setup.rate, chain.causal)
    marked = artefacts.mark_samples(np.vstack([setup.recording.marked(), *lost]), samples.shape[1], chain.rate)
    cut = int(setup.training_end(settings) * chain.rate)
    measured = extract(samples, chain, Layout(names, features), cut, marked)

    is_marked = artefacts.touched(marked, measured.starts, chain.length)
    is_training = measured.starts + chain.length <= cut
    limits = artefacts.Limits.fit(measured, is_training & ~is_marked, settings.artefact_threshold)
    # A causal filter cannot skip a marked artefact, so its ringing counts there, as it will in a stream.
    is_exceeded = limits.exceeded(measured) & (chain.causal | ~is_marked)
    is_detected = artefacts.with_margin(is_exceeded, chain.step, is_training.sum(), chain.causal)
    is_kept, onsets = ~(is_marked | is_detected), measured.starts / chain.rate
    if not is_kept.any():
        cause = "every window is marked as bad, or holds an artefact."
        raise InputError(setup.recording.source.path, cause, "Check its events, and lfp.artefact_threshold.")

    out.write("lfp_spectrum", _spectrum(samples, measured.starts[is_kept], chain, names))
    out.write("lfp_artefacts", _rejections(onsets, chain, marked=is_marked, detected=is_detected & ~is_marked))
    table = pd.DataFrame(measured.values[is_kept], columns=[feature.name for feature in features], copy=False)
    del samples, measured
    table.insert(0, "onset", onsets[is_kept])
    out.write("lfp_features", table, metadata=_metadata(setup, settings, limits))
    _report_quality(names, len(features), limits, 1 - is_kept.mean(), out)
    _describe(settings, out)


def describe_feature(feature: Feature, catalogue: Catalogue) -> dict[str, Any]:
    regions = {lead.name: lead.region for lead in catalogue.leads}
    measure = MEASURES[feature.measure]
    return {
        "Description": measure.description,
        "Units": measure.units,
        "Marker": measure.marker,
        "Bands": feature.bands,
        "Channels": feature.channels,
        "Regions": [regions[channel] for channel in feature.channels],
    }


def _referenced(setup: Setup, lost: list[tuple[float, float]], out: Derivatives) -> Iterator[np.ndarray]:
    """Chunks of the referenced channels. Intervals in which a sample is not a number are added to `lost`."""
    wires = wires_of(setup.catalogue.leads)
    matrix, done, is_live = reference_matrix(setup.catalogue.leads, wires), 0, np.zeros(len(wires), bool)
    for chunk in setup.recording.microvolts(wires):
        if not np.isfinite(chunk.sum()):
            spans = (done + artefacts.runs(~np.isfinite(chunk).all(axis=0))) / setup.rate
            lost += [(start - REACH, stop + REACH) for start, stop in spans]
            chunk = np.nan_to_num(chunk, posinf=0, neginf=0)
        is_live[~is_live] = np.ptp(chunk[~is_live], axis=1) > 0
        done += chunk.shape[1]
        yield matrix @ chunk
    if dead := [wire for wire, live in zip(wires, is_live, strict=True) if not live]:
        out.flag(f"No signal at all on {listed(dead)}.", "Set the status to bad in channels.tsv.")


def _spectrum(samples: np.ndarray, starts: np.ndarray, chain: Chain, names: list[str]) -> pd.DataFrame:
    windows = cut_windows(samples, starts[:: -(-len(starts) // SPECTRUM_WINDOWS)], chain.length)
    frequencies, densities = signal.periodogram(windows, chain.rate, "hann")
    columns = dict(zip([f"psd_{name}" for name in names], densities.mean(axis=0), strict=True))
    return pd.DataFrame({"frequency": frequencies, **columns}).query("0 < frequency <= 200")


def _rejections(onsets: np.ndarray, chain: Chain, **reasons: np.ndarray) -> pd.DataFrame:
    rows = [
        (onsets[first], onsets[stop - 1] + chain.window - onsets[first], reason)
        for reason, flags in reasons.items()
        for first, stop in artefacts.runs(flags)
    ]
    return pd.DataFrame(sorted(rows), columns=["onset", "duration", "trial_type"])


def _metadata(setup: Setup, settings: LfpSettings, limits: artefacts.Limits) -> dict[str, Any]:
    chain, catalogue = setup.chain(settings), setup.catalogue
    return {
        "SamplingFrequency": 1 / chain.step,
        "WindowDuration": chain.window,
        "SignalSamplingFrequency": chain.rate,
        "PowerLineFrequency": chain.mains or "n/a",
        "RecordingDuration": setup.duration,
        "TrainingEnd": setup.training_end(settings),
        "Bands": chain.bands,
        "Channels": {
            lead.name: {"Region": lead.region, "Wire": lead.wire, "Reference": lead.reference, "TypicalPeak": peak}
            for lead, peak in zip(catalogue.leads, limits.typical, strict=True)
        },
        "MaxFeatures": settings.max_features,
    } | {feature.name: describe_feature(feature, catalogue) for feature in catalogue.features()}


def _report_quality(
    names: list[str], features: int, limits: artefacts.Limits, rejected: float, out: Derivatives
) -> None:
    out.quality("lfp", {"channels": len(names), "features": features, "rejected": rejected})
    if flat := [name for name, peak in zip(names, limits.typical, strict=True) if not peak]:
        out.flag(f"{listed(flat)}: flat for most of the time.", "Mark dead or bridged wires as bad in channels.tsv.")
    if any(limits.typical) and not PLAUSIBLE[0] < (peak := max(limits.typical)) < PLAUSIBLE[1]:
        out.flag(
            f"Typical peaks reach {peak:.2g} µV, which is no field potential's size.",
            "Check the header's unit: features in µV are off by that factor, though decoding is not affected.",
        )
    if rejected > MAX_REJECTED:
        out.flag(f"{rejected:.0%} of the windows are rejected.", "Look for a noisy channel, and mark it as bad.")


def _describe(settings: LfpSettings, out: Derivatives) -> None:
    referencing = {
        "bipolar": "referenced in bipolar pairs within regions (unless already bipolar, or alone in their region), ",
        "average": "referenced to their region's average (unless already bipolar, or alone in their region), ",
        "none": "",
    }[settings.reference]
    transients = f"a peak over {settings.artefact_threshold:g} times the median of the training stretch, "
    out.describe(
        f"""Local field potentials were {referencing}decimated to at most 1 kHz, band-passed at 1–150 Hz with a
        third-order {"causal" if settings.causal else "zero-phase"} Butterworth filter, and notched at the mains
        frequency and its harmonics where that was known. Spectral, temporal and cross-region markers in up to seven
        bands (Liu et al., 2024) were measured in windows of {settings.window:g} s every {settings.step:g} s. Windows
        with {transients if settings.artefact_threshold else ""}a dropout or a marked artefact were left out."""
    )
