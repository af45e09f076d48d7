"""Agreement among scorers, and clips for them to score. A score is 1 (freezing), 0, or NaN where there is none."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from bids_app.methods.clocks import Clock
from bids_app.methods.freezing.bouts import contains, lengths, merge

PROGRAM, CONSENSUS = "eacsuite", "consensus"
CLEAR_GAIN = 0.15


def agreement(scores: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """Cohen's κ, sensitivity and specificity over what both scored; NaN where one is not defined."""
    both = np.isfinite(scores) & np.isfinite(reference)
    said, true = scores[both] == 1, reference[both] == 1
    chance = _share(said) * _share(true) + _share(~said) * _share(~true)
    kappa = (_share(said == true) - chance) / (1 - chance) if chance < 1 else np.nan
    return {"n": len(said), "kappa": kappa, "sensitivity": _share(said[true]), "specificity": _share(~said[~true])}


def consensus(scores: np.ndarray) -> np.ndarray:
    """The majority in each column of (rater, item), where two or more scored it and did not tie."""
    yes, no = (scores == 1).sum(axis=0), (scores == 0).sum(axis=0)
    return np.where((yes + no >= 2) & (yes != no), yes > no, np.nan)


def compare_scorers(program: np.ndarray, raters: Mapping[str, np.ndarray]) -> list[dict[str, float | str]]:
    """The program against each rater, everyone against the consensus, and the raters against each other."""
    scores = {PROGRAM: program, **raters, CONSENSUS: consensus(np.array(list(raters.values())))}
    pairs = [(PROGRAM, rater) for rater in raters] + [(name, CONSENSUS) for name in (PROGRAM, *raters)]
    pairs += combinations(raters, 2)
    rows: list[dict[str, float | str]] = [
        {"scorer": a, "reference": b, **agreement(scores[a], scores[b])} for a, b in pairs
    ]
    return [row for row in rows if row["n"]]


def verdict(trace: pd.DataFrame, onset: float, duration: float) -> float:
    """The program's score of a clip: whether most of its frames are freezing."""
    share = trace["freezing"][trace["onset"].between(onset, onset + duration, "left")].mean()
    return np.nan if np.isnan(share) else float(share > 0.5)


def likelier_clock(
    bouts: np.ndarray, watched: np.ndarray, trace: pd.DataFrame, usual: Clock, other: Clock
) -> tuple[Clock, bool]:
    """By which of two clocks a rater timed, and whether that is clear. A small gain in κ would only flatter us."""
    onsets, program = trace["onset"].to_numpy(), trace["freezing"].to_numpy()
    kappas = [agreement(program, at_frames(clock(bouts), clock(watched), onsets))["kappa"] for clock in (usual, other)]
    gain = np.nan_to_num(kappas[1] - kappas[0])
    return other if gain > CLEAR_GAIN else usual, bool(abs(gain) > CLEAR_GAIN)


def at_frames(bouts: np.ndarray, watched: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """A rater's score of each frame. With no `watched` intervals, they watched all."""
    is_watched = contains(merge(watched), onsets) if len(watched) else True
    return np.where(is_watched, contains(merge(bouts), onsets), np.nan)


def room_for_clips(trace: pd.DataFrame, state: int, duration: float) -> np.ndarray:
    """The onsets of clips that lie wholly in freezing (1), or wholly outside it (0)."""
    frames = trace.loc[trace["freezing"] == state, ["onset", "duration"]].to_numpy()
    return clip_onsets(merge(frames.cumsum(axis=1)), duration)


def clip_onsets(intervals: np.ndarray, duration: float) -> np.ndarray:
    """The onsets of as many clips as fit in the intervals without overlap, centred in each."""
    counts = (lengths(intervals) / duration + 1e-9).astype(int)
    firsts = intervals[:, 0] + (lengths(intervals) - counts * duration) / 2
    return np.concatenate([[], *(first + duration * np.arange(n) for first, n in zip(firsts, counts, strict=True))])


def draw_evenly(pools: list[np.ndarray], count: int, rng: np.random.Generator) -> list[tuple[int, float]]:
    """`count` items as (pool, item), at random, with each pool giving as nearly the same number as it can."""
    turns = [
        (turn + rng.random(), pool, float(item))
        for pool, items in enumerate(pools)
        for turn, item in enumerate(rng.permutation(items)[:count])
    ]
    return [(pool, item) for _, pool, item in sorted(turns)[:count]]


def _share(flags: np.ndarray) -> float:
    return float(flags.mean()) if len(flags) else np.nan
