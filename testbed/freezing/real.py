"""The real videos and tracks, and their authors' scoring."""

import numpy as np
import pandas as pd

from bids_app.inputs.freezing.video import Playback, describe_video
from bids_app.inputs.source import Source
from bids_app.methods.freezing.bouts import intersect, lengths
from bids_app.methods.freezing.windows import STEP
from testbed.freezing.rigs import footage_of
from testbed.freezing.scoring import kappa, score_frames

VIDEOS = ("pair", "chamber", "context", "tether")  # in which there is freezing
TRACKED = {"freezing": 120, "freezing-rigs": 200}  # the seconds that were scored


def load(data, subject, folder):
    """The frames that the scoring would look at."""
    path = next(data.glob(f"freezing*/sub-{subject}/beh/*_video.*"))
    lumas = Playback(describe_video(Source(path, {}))).lumas(STEP)
    frames = [(time, luma[: len(luma) // 2 * 2].copy()) for time, luma in lumas]
    return footage_of(frames, score_frames(folder / "plain.mp4", frames))


def pair_kappa(data, bouts):
    return kappa(bouts, _reference(data, "freezing", "pair"), np.arange(60, 180.1, 0.25))


def f1(data, dataset, bouts, seconds):
    said, true = intersect(bouts, np.array([[0.0, seconds]])), _reference(data, dataset, "tracked")
    return float(2 * lengths(intersect(said, true)).sum() / (lengths(said).sum() + lengths(true).sum()))


def _reference(data, dataset, subject):
    return pd.read_csv(data / f"reference/{dataset}/sub-{subject}_scored.tsv", sep="\t").to_numpy().cumsum(axis=1)
