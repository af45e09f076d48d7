"""The figures of docs/lfp.md. `python -m benchmarks.lfp [features streaming planted rodent hour]`"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app import StreamingDecoder
from bids_app.demo.lfp import simulate_signals, write_recording
from bids_app.inputs.lfp.base import Channel
from bids_app.methods.lfp.artefacts import Limits
from bids_app.methods.lfp.boosting import Learner
from bids_app.methods.lfp.catalogue import Catalogue
from bids_app.methods.lfp.chain import BANDS, Chain
from bids_app.methods.lfp.context import Input
from bids_app.methods.lfp.extraction import extract
from bids_app.methods.lfp.markers import Layout
from bids_app.methods.lfp.model import Model
from bids_app.methods.lfp.montage import build_leads, reference_matrix
from bids_app.methods.lfp.splits import Stretch
from bids_app.outputs.raw.dataset import add_files
from bids_app.outputs.raw.lfp import physio_files, recording_files
from testbed.lfp import reference
from testbed.lfp.recordings import analyse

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


def hour(folder):
    """3.5 GB on disk: a simulated hour at 1 kHz, each sample held 30 times."""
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
    cost = _participant(folder / "hour", folder / "hour-out")
    show("an hour of 16 wires at 30 kHz, with decoding and report: peak GB", cost.peak_gb, f"{cost.cpu_s:.0f} CPU s")


def _participant(bids, out, *options):
    return eacsuite(bids, out, "participant", "--nprocs", "1", "--skip-bids-validation", *options)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (features, streaming, planted, rodent, hour)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
