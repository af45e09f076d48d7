"""The figures of the LFP. `python -m benchmarks.lfp [PART ...]`, with the parts that are listed at the end."""

import json
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io, signal, stats

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app import StreamingDecoder
from bids_app.demo.lfp import simulate_signals, write_recording
from bids_app.inputs.lfp.base import Channel
from bids_app.methods.clocks import match_events
from bids_app.methods.lfp import comparisons, coupling
from bids_app.methods.lfp.artefacts import Limits
from bids_app.methods.lfp.boosting import Learner
from bids_app.methods.lfp.catalogue import Catalogue
from bids_app.methods.lfp.chain import BANDS, Chain
from bids_app.methods.lfp.context import Input
from bids_app.methods.lfp.extraction import extract
from bids_app.methods.lfp.markers import Layout
from bids_app.methods.lfp.model import Model
from bids_app.methods.lfp.montage import build_leads, reference_matrix
from bids_app.methods.lfp.spectra import Spectra
from bids_app.methods.lfp.splits import Stretch
from bids_app.outputs.raw.dataset import add_files
from bids_app.outputs.raw.lfp import physio_files, recording_files
from testbed.lfp import reference
from testbed.lfp.importance import importance_table, study_of
from testbed.lfp.recordings import STEM, analyse, write_events

WIRES = {region: [f"{region}{number + 1}" for number in range(8)] for region in ("IL", "BLA")}
LEADS = build_leads(WIRES, "bipolar")
NAMES, FEATURES = [lead.name for lead in LEADS], Catalogue.of(LEADS, BANDS).features()
ENTITIES = {"sub": "01", "task": "fear"}
FAST = 30_000


def features(folder):
    """The peer filters the whole signal, and measures a sample of its windows."""
    simulated, chain = simulate_signals(np.random.default_rng(0), 120, wires=8), Chain(1000, 60)
    samples, layout = reference_matrix(LEADS, simulated.wires) @ simulated.samples, Layout(NAMES, FEATURES)
    extract(samples[:, :2000], chain, layout, 2000)
    with cpu_time() as ours:
        measured = extract(samples, chain, layout, samples.shape[1])
    with cpu_time() as filtering:
        traces = reference.filtered(samples, 1000, 60)
    reference.window_features(traces, 0, 1000, NAMES, FEATURES)
    some = slice(100, 500, 10)
    with cpu_time() as theirs:
        expected = np.array(
            [reference.window_features(traces, at, 1000, NAMES, FEATURES) for at in measured.starts[some]]
        )
    each, peer = (
        ours.cpu_s / len(measured.starts),
        filtering.cpu_s / len(measured.starts) + theirs.cpu_s / len(expected),
    )
    show(f"{len(FEATURES)} features, CPU ms a window", 1e3 * each)
    show("the same from mne-features, MNE and SciPy", 1e3 * peer, f"{peer / each:.1f} times as long")
    errors = np.abs(measured.values[some] - expected).max(axis=0) / np.abs(expected).mean(axis=0)
    has_phase = np.array([feature.measure in ("plv", "pac") for feature in FEATURES])
    show(
        "largest difference, over the feature's mean size: PLV and PAC",
        float(errors[has_phase].max()),
        f"median {np.median(errors[has_phase]):.2g}",
    )
    show("the other 15 markers", float(errors[~has_phase].max()))


def streaming(folder):
    """Features of every kind, drawn evenly, in the numbers that the paper selected. The trees fit noise."""
    rng = np.random.default_rng(0)
    for rate, count in ((FAST, 36), (FAST, 81), (1000, 36), (1000, 81)):
        inputs = tuple(Input(FEATURES[i], i % 2) for i in np.linspace(0, len(FEATURES) - 1, count).astype(int).tolist())
        trees = Learner().fit(Stretch(rng.normal(size=(500, count)), rng.normal(size=500), np.arange(500), 1), 100)
        model = Model("noise", "", Chain(rate, 60, True), tuple(LEADS), Limits((100.0,) * 8, 5), inputs, trees)
        (folder / "model.json").write_text(json.dumps(model.as_json()))
        decoder, costs = StreamingDecoder(folder / "model.json"), []
        for _ in range(305):
            chunk, start = rng.normal(0, 30, (16, rate // 5)), time.process_time()
            _, predictions = decoder.push(chunk)
            costs += [1e3 * (time.process_time() - start)] if np.isfinite(predictions).any() else []
        note = f"{np.mean(costs) / 2:.2f}% of 0.2 s; 99th percentile {np.percentile(costs, 99):.2f} ms"
        show(f"streaming step, 16 wires at {rate} Hz, {count} features, CPU ms", float(np.mean(costs)), note)


def planted(folder, seeds=5):
    firsts, unrelated = 0, []
    for seed in range(seeds):
        simulated = simulate_signals(np.random.default_rng(100 + seed), 240, wires=8)
        write_recording(folder / f"planted{seed}", ENTITIES, simulated)
        results = analyse(folder / f"planted{seed}")
        firsts += results.read("lfp_ranking", target="vigour")["feature"][0] == simulated.planted
        unrelated.append(results.read("lfp_metrics").query("target == 'unrelated'")["r2"].max())
    show("planted marker ranked first among 1296, and selected", f"{firsts} of {seeds}")
    show("highest held-out R² of an unrelated slow target, in any of their models", float(max(unrelated)))


def rodent(folder):
    for name, options in (("default", []), ("causal", ["--set", "lfp.causal=true"]), ("paper", ["--preset", "paper"])):
        _participant(DATA / "lfp", folder / name, "--participant-label", "rodent", *options)
        table = pd.read_csv(next((folder / name).glob("*/ieeg/*decoding_metrics.tsv")), sep="\t")
        for row in table.itertuples():
            show(
                f"running speed, {name}, {row.features} ({row.n_features}): R²",
                row.r2,
                f"folds {row.r2_validation:.3f}",
            )
        show(f"running speed, {name}, linear: R²", table["r2_linear"][0], f"chance {table['r2_chance'][0]:.3f}")


def describing(folder):
    simulated = simulate_signals(np.random.default_rng(0), 1200, wires=8)
    write_recording(folder / "bids", ENTITIES, simulated)
    _write_states(folder / "bids", 1200)
    analyse(folder / "bids", "lfp.targets=none", "lfp.regions={IL=['IL1']}", "lfp.describe=true")  # loads everything
    _describing(folder / "bids", "20 minutes of 16 wires at 1 kHz")
    _describing(folder / "bids", "one of those wires", "lfp.regions={IL=['IL1']}")


def _write_states(bids, seconds):
    """Bouts of 10 s, and two kinds of tone."""
    bouts = [(onset, 10, ("freezing", "moving")[onset // 10 % 2]) for onset in range(0, seconds, 10)]
    tones = [(onset, 30, ("CS+", "CS-")[onset // 120 % 2]) for onset in range(60, seconds, 120)]
    write_events(bids / f"{STEM}_events.tsv", bouts + tones)


def _describing(bids, what, *settings):
    with cpu_time() as alone:
        analyse(bids, "lfp.targets=none", *settings)
    with cpu_time() as both:
        analyse(bids, "lfp.targets=none", "lfp.describe=true", *settings)
    show(f"five states over the features' time, {what}", both.cpu_s / alone.cpu_s - 1, f"of {alone.cpu_s:.1f} CPU s")


def coupled(folder):
    """Real signals, and the same with all above 20 Hz moved by 100 s."""
    for name in ("lfpHG", "lfpHFO"):
        samples = io.loadmat(DATA / "foreign/coupling.mat")[name][0]
        slow = signal.sosfiltfilt(signal.butter(8, 20, fs=1000, output="sos"), samples)
        for state, own in (("as recorded", samples), ("destroyed", slow + np.roll(samples - slow, 100_000))):
            rhythms = coupling.Rhythms.of(own, 1000, [(0, len(own))], None)
            found = rhythms.comodulogram(np.ones(len(own), bool), np.random.default_rng(0))
            phase, amplitude = np.unravel_index(found.mi.argmax(), found.mi.shape)
            note = f"at {coupling.PHASES[phase]:g} and {coupling.AMPLITUDES[amplitude]:g} Hz; p {found.p.min():.3f}"
            show(f"{name}, {state}: largest index × 1000", float(1e3 * found.mi.max()), note)


def nulls(folder, repeats=400):
    """One 1/f source on two wires, and a theta rhythm that is coupled to nothing."""
    rng, leads, couplings, everywhere = np.random.default_rng(0), [], [], np.ones(15_000, bool)
    theta = signal.butter(4, (6, 9), "bandpass", fs=500, output="sos")
    for _ in range(repeats):
        sources = signal.lfilter([1], [1, -0.9], rng.normal(size=(3, 15_000)))
        found = Spectra.of(np.array([[1, 0.5, 0], [0.6, 0, 0.5]]) @ sources, 500, everywhere, 2, np.array([[0, 1]]))
        leads.append(found.phase_slope([0], (found.frequencies >= 4) & (found.frequencies <= 30)).p)
        rhythms = coupling.Rhythms.of(sources[0] + 3 * signal.sosfilt(theta, sources[1]), 500, [(0, 15_000)], None)
        couplings.append(rhythms.comodulogram(everywhere, rng).p.min())
    show("30 s of one source on two wires: a leader at p < 0.05", float(np.mean(np.array(leads) < 0.05)))
    show("30 s of uncoupled rhythms: any coupling at p < 0.05", float(np.mean(np.array(couplings) < 0.05)))


def bands(folder, animals=300, studies=1000):
    """Every input adds equally to the target. Studies draw their animals from one pool of fitted models."""
    rng = np.random.default_rng(0)

    def fitted(count):
        x = rng.normal(size=(500, count))
        return Learner(0, 63, random_splits=True).fit(Stretch(x, x.sum(axis=1), np.arange(500), 1), 30).importance(x)

    tables = [importance_table(fitted) for _ in range(animals)]
    fair, whole = (
        [comparisons.band_shares(t) for t in tables],
        [comparisons.shares(t, "band").drop("broad") for t in tables],
    )
    scores = pd.DataFrame(columns=["participant", "visit", "target", "features", "r2"])
    for size in (5, 16):
        ours, plain = [], []
        for members in (rng.choice(animals, size, replace=False) for _ in range(studies)):
            ours.append(
                comparisons.tests(scores, study_of([fair[i] for i in members]), None, None)["p_bonferroni"].min()
            )
            shares = np.array([whole[i] for i in members])
            plain.append(len(BANDS) * stats.ttest_1samp(shares - shares.mean(axis=1, keepdims=True), 0).pvalue.min())
        note = f"t tests of whole shares: {np.mean(np.array(plain) < 0.05):.3f}"
        show(
            f"equally important features, {size} animals: any band effect", float(np.mean(np.array(ours) < 0.05)), note
        )


def pulses(folder):
    """Each device misses a tenth at one end and drops 2%, with 1 ms of jitter and 100 ppm of drift."""
    rng = np.random.default_rng(0)
    for count in (1000, 10_000, 100_000, 1_000_000):
        times = np.cumsum(rng.uniform(0.02, 0.05, count))
        theirs, ours = (own[rng.random(len(own)) > 0.02] for own in (times[count // 10 :], times[: -count // 10]))
        trains = {"TTL": (theirs - 20) / 1.0001 + rng.normal(0, 1e-3, len(theirs))}, {"TTL": ours}
        tracemalloc.start()
        match_events(*trains)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        with cpu_time() as cost:
            clock = match_events(*trains).clock
        note = f"{peak:.0f} MB; offset off by {1e3 * abs(clock.offset - 20):.3f} ms; rms {1e3 * clock.residual:.2f} ms"
        show(f"matching {count} pulses, CPU s", cost.cpu_s, note)


def hour(folder):
    """8 GB on disk: a simulated hour at 1 kHz, each sample held 30 times."""
    simulated = simulate_signals(np.random.default_rng(0), 3600, wires=8)
    channels = [Channel(name, FAST, 3600 * FAST, "uV", gain=0.195) for name in simulated.wires]
    chunks = (
        np.repeat((part / 0.195).astype(np.int16), 30, axis=1) for part in np.split(simulated.samples, 360, axis=1)
    )
    table = pd.DataFrame({"type": ["SEEG"] * 16})
    files = recording_files(folder / "hour", ENTITIES, channels, chunks, table, {"PowerLineFrequency": 60}, "<i2")
    column = replace(channels[0], name="vigour", rate=50)
    files |= physio_files(folder / "hour", ENTITIES, "rig", [column], [simulated.behaviour[None, ::20]])
    add_files(folder / "hour", "01", files)
    _write_states(folder / "hour", 3600)
    _describing(folder / "hour", "an hour of 16 wires at 30 kHz")
    cost = _import(folder, folder / "hour" / f"{STEM}_ieeg.eeg", channels)
    show("importing them from Open Ephys: peak GB", cost.peak_gb, f"{cost.cpu_s:.0f} CPU s")
    cost = _participant(folder / "hour", folder / "hour-out")
    show("an hour of 16 wires at 30 kHz, with decoding and report: peak GB", cost.peak_gb, f"{cost.cpu_s:.0f} CPU s")


def _import(folder, samples, channels):
    (stream := folder / "rig/experiment1/recording1/continuous/board").mkdir(parents=True)
    (stream / "continuous.dat").symlink_to(samples)
    np.save(stream / "timestamps.npy", np.arange(channels[0].samples))
    listed = [{"channel_name": channel.name, "bit_volts": channel.gain, "units": "uV"} for channel in channels]
    entry = {"folder_name": "board/", "sample_rate": FAST, "num_channels": len(listed), "channels": listed}
    (stream.parents[1] / "structure.oebin").write_text(json.dumps({"continuous": [entry], "events": []}))
    return eacsuite("import", "lfp", folder / "rig", folder / "imported", "--participant-label", "01", "--task", "fear")


def _participant(bids, out, *options):
    return eacsuite(bids, out, "participant", "--nprocs", "1", "--skip-bids-validation", *options)


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (features, streaming, planted, rodent, describing, coupled, nulls, bands, pulses, hour)
    }
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
