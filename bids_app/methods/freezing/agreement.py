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
    """Cohen's κ, sensitivity and specificity over what both scored; NaN where one is not defined.

    A reference of 0.5 is a tie, and counts half for each side.
    """
    both = np.isfinite(scores) & np.isfinite(reference)
    said, true, count = scores[both].astype(float), reference[both].astype(float), int(both.sum())
    hits, passes, freezing = said @ true, (1 - said) @ (1 - true), true.sum()
    chance = _ratio(said.sum() * freezing + (count - said.sum()) * (count - freezing), count**2)
    kappa = _ratio(_ratio(hits + passes, count) - chance, 1 - chance)
    rates = {"sensitivity": _ratio(hits, freezing), "specificity": _ratio(passes, count - freezing)}
    return {"n": count, "kappa": kappa, **rates}


def consensus(scores: np.ndarray, quorum: int = 2) -> np.ndarray:
    """The majority in each column of (rater, item) that so many scored. Dropping ties would drop what is hard."""
    yes, no = (scores == 1).sum(axis=0), (scores == 0).sum(axis=0)
    return np.where(yes + no >= quorum, (1 + np.sign(yes - no)) / 2, np.nan)


def compare_scorers(program: np.ndarray, raters: Mapping[str, np.ndarray]) -> list[dict[str, float | str]]:
    """The program against each rater and their consensus; each rater against that of the others, and each other."""
    votes = np.array(list(raters.values()))
    pairs = [(PROGRAM, name, program, own) for name, own in raters.items()]
    pairs.append((PROGRAM, CONSENSUS, program, consensus(votes)))
    for index, (name, own) in enumerate(raters.items()):
        pairs.append((name, CONSENSUS, own, consensus(np.delete(votes, index, axis=0), quorum=1)))
    pairs += [(a, b, raters[a], raters[b]) for a, b in combinations(raters, 2)]
    rows: list[dict[str, float | str]] = [{"scorer": a, "reference": b, **agreement(x, y)} for a, b, x, y in pairs]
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


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else np.nan
