"""Freezing: agreement on real and simulated recordings, speed and memory. Name parts to run only those."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pandas as pd

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.demo.freezing.video import Scene, film, plan_bouts
from bids_app.inputs.freezing.video import Playback, describe_video
from bids_app.inputs.source import Source
from bids_app.methods.freezing.agreement import agreement
from bids_app.methods.freezing.bouts import contains, find_bouts, lengths
from bids_app.outputs.records import load_records
from bids_app.outputs.results import Results
from bids_app.steps.freezing.importing import add_video
from bids_app.steps.freezing.video import measure_change
from testbed.freezing.scenes import SCENES

OPTIONS = ("--analyses", "freezing", "--nprocs", "1", "--skip-bids-validation")
PERCENTS = {0: 30, 15: 60, 50: 60, 85: 60, 100: 30}  # and the seconds filmed of each


def real(folder):
    results = score_real(folder / "default", ["pair", "tracked", "openfield", "empty"])
    show("sub-pair, 60-180 s: kappa", agreement(*against_reference(results, "pair", 60, 180))["kappa"])
    said, true = against_reference(results, "tracked", 0, 120)
    show("sub-tracked: F1", float(2 * (said * true).sum() / (said + true).sum()))
    show("sub-openfield: percent freezing", float(results.read("freezing_summary", sub="openfield")["percent"][0]))
    for record in results.records:
        for flag in record.flags:
            print(f"  sub-{record.subject} is flagged: {flag}")
    paper = score_real(folder / "paper", ["pair"], "--preset", "paper", "--set", "freezing.min_bout=1")
    show("sub-pair, --preset paper, 1 s: kappa", agreement(*against_reference(paper, "pair", 60, 180))["kappa"])


def score_real(out, subjects, *options):
    eacsuite(DATA / "freezing", out, "participant", *OPTIONS, "--participant-label", *subjects, *options)
    return Results(out, tuple(load_records(out, [f"sub-{subject}" for subject in subjects])))


def against_reference(results, subject, start, end):
    trace = results.read("freezing_trace", sub=subject).query(f"{start} <= onset < {end}")
    bouts = pd.read_csv(DATA / f"reference/freezing/sub-{subject}_scored.tsv", sep="\t").to_numpy().cumsum(axis=1)
    return trace["freezing"].to_numpy(), contains(bouts, trace["onset"].to_numpy()) * 1.0


def simulated(folder):
    rows = []
    for number, (name, scene) in enumerate(SCENES.items()):
        for percent, seconds in PERCENTS.items():
            rng = np.random.default_rng([number, percent])
            truth = plan_bouts(percent, seconds, rng)
            film(folder / "video.mp4", scene, truth, seconds, rng)
            found, times = score(folder / "video.mp4"), np.arange(0, seconds, 0.01)
            kappa = agreement(contains(found, times) * 1.0, contains(truth, times) * 1.0)["kappa"]
            error = 100 * lengths(found).sum() / seconds - percent
            rows.append({"error": abs(error), "kappa": kappa if 0 < percent < 100 else np.nan})
            if abs(error) > 2 or rows[-1]["kappa"] < 0.9:
                show(f"  short of the target: {name}, {percent}% freezing: error", error, f"kappa {kappa:.2f}")
    table = pd.DataFrame(rows)
    show(f"simulated videos within 2 points, of {len(table)}", int((table["error"] <= 2).sum()))
    show("  error in points: median", table["error"].median(), f"largest {table['error'].max():.2f}")
    show(f"  with kappa of 0.9 or more, of {table['kappa'].count()}", int((table["kappa"] >= 0.9).sum()))
    show("  kappa: median", table["kappa"].median(), f"lowest {table['kappa'].min():.3f}")


def score(path):
    video = describe_video(Source(path, {}))
    measured = measure_change(Playback(video), np.ones(video.shape, bool))
    return find_bouts(measured.motion, replace(measured.rule, min_bout=1.0))


def decode(path):
    with av.open(path) as container:
        container.streams.video[0].codec_context.thread_count = 1
        for _ in container.decode(video=0):
            pass


def speed(folder):
    """The least of three turns each, in one process that has loaded its compiled code."""
    paths = [*sorted(DATA.glob("freezing/*/beh/*_video.*")), DATA / "foreign/mouse-1328x1048-120fps.mp4"]
    score(paths[0])
    for path in paths:
        seconds = np.min([[cost_of(work, path) for work in (decode, score)] for _ in range(3)], axis=0)
        show(f"{path.name}: scoring / decoding", seconds[1] / seconds[0], f"decoding {seconds[0]:.2f} CPU s")


def cost_of(work, path):
    with cpu_time() as cost:
        work(path)
    return cost.cpu_s


def command(folder):
    path = long_video(folder, Scene(1280, 720, rate=30, noise=4), minutes=10)
    cost, decoding = eacsuite(folder / "bids", folder / "out", "participant", *OPTIONS), cost_of(decode, path)
    show("10 min at 720p: the whole command / decoding", cost.cpu_s / decoding, f"decoding {decoding:.0f} CPU s")
    show("  peak memory, GB", cost.peak_gb)


def memory(folder):
    long_video(folder, Scene(rate=30), minutes=300)
    cost = eacsuite(folder / "bids", folder / "out", "participant", *OPTIONS)
    show("5 h at 160 x 120 and 30 frames/s: peak memory, GB", cost.peak_gb, f"{cost.cpu_s:.0f} CPU s")


def long_video(folder, scene, minutes):
    """Ten simulated seconds, repeated without encoding them again."""
    film(folder / "clip.mp4", scene, np.array([[3.0, 7.0]]), 10, np.random.default_rng(0))

    def repeat(path):
        with av.open(folder / "clip.mp4") as clip, av.open(path, "w") as whole:
            stream = whole.add_stream_from_template(source := clip.streams.video[0])
            packets = [(bytes(p), p.pts, p.dts, p.is_keyframe) for p in clip.demux(source) if p.size]
            for shift in range(0, minutes * 6 * (period := int(10 / source.time_base)), period):
                for content, pts, dts, is_key in packets:
                    packet = av.Packet(content)
                    packet.stream, packet.time_base, packet.is_keyframe = stream, source.time_base, is_key
                    packet.pts, packet.dts = pts + shift, dts + shift
                    whole.mux(packet)

    return add_video(folder / "bids", {"sub": "01", "task": "long"}, "mp4", repeat, {}, "mouse")[0]


if __name__ == "__main__":
    for part in (real, simulated, speed, command, memory):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
