"""Whether a map is the data's or chance's: it is fitted again, with another seed and to halves of the frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bids_app.methods.pose.align import evenly
from bids_app.methods.pose.chart import Chart, Frames

COMPARED = 1000  # frames whose distances are compared


@dataclass(frozen=True)
class Stability:
    seeds: float  # AMI with the map of the next seed
    halves: float  # AMI between the maps of two halves
    postures: np.ndarray  # for each posture, Dice's overlap with its best match in a half's map


def check_stability(
    frames: Frames, chart: Chart, fit: Callable[[Frames, int], Chart], seed: int, stretches: Sequence[int]
) -> Stability:
    """Each recording is cut into as many `stretches`, which go to the halves in turn: near frames are near copies."""
    halves, overlaps = [], []
    for count in stretches:
        is_odd = (frames.progress * count).astype(int) % 2 == 1
        first, second = (fit(frames.where(rows), seed).label(frames.now) for rows in (is_odd, ~is_odd))
        halves.append(_agreement(first, second))
        overlaps += [_overlap(chart.labels, own) for own in (first, second)]
    seeds = _agreement(chart.labels, fit(frames, seed + 1).labels)
    return Stability(seeds, float(np.mean(halves)), np.mean(overlaps, axis=0))


def faithfulness(chart: Chart) -> float:
    """The paper's check of the embedding: Pearson's r of the frames' distances in their features and on the plane."""
    from scipy.spatial.distance import pdist

    distances = [pdist(evenly(values, COMPARED)) for values in (chart.points, chart.plane)]
    return float(np.corrcoef(distances)[0, 1]) if all(own.std() > 0 for own in distances) else np.nan


def _agreement(first: np.ndarray, second: np.ndarray) -> float:
    from sklearn.metrics import adjusted_mutual_info_score

    return float(adjusted_mutual_info_score(first, second))


def _overlap(labels: np.ndarray, other: np.ndarray) -> np.ndarray:
    both = np.zeros((labels.max(), other.max()))
    np.add.at(both, (labels - 1, other - 1), 1)
    return (2 * both / np.maximum(both.sum(axis=1, keepdims=True) + both.sum(axis=0), 1)).max(axis=1)
