"""Freezing: agreement on real and simulated recordings, speed and memory. Name parts to run only those."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import av
import cv2
import numpy as np
import pandas as pd

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.demo.freezing.video import Scene, film, plan_bouts
from bids_app.inputs.freezing.video import Playback, describe_video
from bids_app.inputs.source import Source
from bids_app.methods.freezing.bouts import find_bouts, lengths
from bids_app.outputs.records import load_records
from bids_app.outputs.results import Results
from bids_app.steps.freezing.aim import Aim
from bids_app.steps.freezing.animal import follow_animals
from bids_app.steps.freezing.importing import add_video
from testbed.freezing import real as footage
from testbed.freezing.rigs import DISTURBANCES
from testbed.freezing.scenes import SCENES
from testbed.freezing.scoring import kappa, score_frames
from testbed.freezing.scoring import score as score_video

OPTIONS = ("--analyses", "freezing", "--nprocs", "1", "--skip-bids-validation")
PERCENTS = {0: 30, 15: 60, 50: 60, 85: 60, 100: 30}  # and the seconds filmed of each
WHOLE = Aim(None, (), None)


def real(folder):
    for dataset, seconds in footage.TRACKED.items():
        results = score_real(dataset, folder / dataset)
        show(f"{dataset}, sub-tracked: F1", footage.f1(DATA, dataset, bouts_of(results, "tracked"), seconds))
        for summary in results.find("freezing_summary", desc="freezing"):
            show(f"  sub-{summary.subject}: percent freezing", float(summary.read()["percent"][0]))
        for record in results.records:
            for flag in record.flags:
                print(f"  sub-{record.subject} is flagged: {flag}")
    for method in ("animal", "change", "ucfreeze"):
        chosen = "--participant-label", "pair", "--set", f"freezing.method={method}"
        results = score_real("freezing", folder / method, *chosen)
        show(f"sub-pair, 60-180 s, by {method}: kappa", footage.pair_kappa(DATA, bouts_of(results, "pair")))


def score_real(dataset, out, *options):
    eacsuite(DATA / dataset, out, "participant", *OPTIONS, *options)
    return Results(out, tuple(load_records(out, [path.name for path in out.glob("sub-*/")])))


def bouts_of(results, subject):
    return results.read("freezing_events", sub=subject).to_numpy().cumsum(axis=1)


def rigs(folder):
    """Kappa of real footage with something drawn in, against the same method on the footage as it is."""
    rows, methods = [], ("animal", "change")
    for video in footage.VIDEOS:
        plain, frames = footage.load(DATA, video, folder), None
        for name, disturb in ({"none": lambda own: own.frames} | DISTURBANCES).items():
            found = {"animal": score_frames(path := folder / "video.mp4", disturb(plain))}
            found["change"] = score_video(path, method="change")
            if name == "none":
                undisturbed, frames = found, found["animal"].written["freezing_trace"]["onset"].to_numpy()
            for method in methods:
                bouts, row = found[method].bouts, {"disturbance": name, "method": method}
                rows.append(row | {"video": video, "kappa": kappa(bouts, undisturbed[method].bouts, frames)})
                if video == "pair":
                    rows.append(row | {"video": "pair's scoring", "kappa": footage.pair_kappa(DATA, bouts)})
    table = pd.DataFrame(rows).pivot_table("kappa", "disturbance", ["method", "video"], sort=False)
    print(table.sort_index(axis=1).round(2).to_string())


def simulated(folder):
    rows = []
    for number, (name, scene) in enumerate(SCENES.items()):
        for percent, seconds in PERCENTS.items():
            rng = np.random.default_rng([number, percent])
            truth = plan_bouts(percent, seconds, rng)
            film(folder / "video.mp4", scene, truth, seconds, rng)
            found, times = score(folder / "video.mp4"), np.arange(0, seconds, 0.01)
            error = 100 * lengths(found).sum() / seconds - percent
            rows.append({"error": abs(error), "kappa": kappa(found, truth, times) if 0 < percent < 100 else np.nan})
            if abs(error) > 2 or rows[-1]["kappa"] < 0.9:
                show(
                    f"  short of the target: {name}, {percent}% freezing: error",
                    error,
                    f"kappa {rows[-1]['kappa']:.2f}",
                )
    table = pd.DataFrame(rows)
    show(f"simulated videos within 2 points, of {len(table)}", int((table["error"] <= 2).sum()))
    show("  error in points: median", table["error"].median(), f"largest {table['error'].max():.2f}")
    show(f"  with kappa of 0.9 or more, of {table['kappa'].count()}", int((table["kappa"] >= 0.9).sum()))
    show("  kappa: median", table["kappa"].median(), f"lowest {table['kappa'].min():.3f}")


def score(path):
    video = describe_video(Source(path, {}))
    measured = follow_animals(Playback(video), [WHOLE])[1][WHOLE]
    return find_bouts(measured.motion, replace(measured.rule, min_bout=1.0))


def decode(path):
    with av.open(path) as container:
        container.streams.video[0].codec_context.thread_count = 1
        for _ in container.decode(video=0):
            pass


def speed(folder):
    """The least of three turns each, in one process that has loaded its compiled code."""
    paths = [*sorted(DATA.glob("freezing*/*/beh/*_video.*")), DATA / "foreign/mouse-1328x1048-120fps.mp4"]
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
    show("  scoring / decoding", cost_of(score, path) / decoding)


def memory(folder):
    long_video(folder, Scene(rate=30), minutes=300)
    cost = eacsuite(folder / "bids", folder / "out", "participant", *OPTIONS)
    show("5 h at 160 x 120 and 30 frames/s: peak memory, GB", cost.peak_gb, f"{cost.cpu_s:.0f} CPU s")


def long_video(folder, scene, minutes):
    """Ten simulated seconds, repeated without encoding them again."""
    folder.mkdir(exist_ok=True)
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
    cv2.setNumThreads(1)  # as in a step
    for part in (real, rigs, simulated, speed, command, memory):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
