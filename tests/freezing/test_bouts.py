"""Intervals, the rule for bouts, and the measures, against counting on a grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score, recall_score

from bids_app.methods.freezing import summary
from bids_app.methods.freezing.agreement import agreement, clip_onsets, compare_scorers, consensus, draw_evenly
from bids_app.methods.freezing.bouts import Motion, Rule, contains, find_bouts, intersect, merge, time_within

GRID = np.arange(60) + 0.5
intervals = st.lists(st.tuples(st.integers(0, 49), st.integers(1, 10)), max_size=8).map(
    lambda rows: np.array(rows, float).reshape(-1, 2).cumsum(axis=1)
)


def covered(rows):
    return np.array([any(start <= time < end for start, end in rows) for time in GRID])


def by_frame(values, rate=10):
    frames, values = np.arange(len(values) + 1) / rate, np.array(values, float)
    known = np.isfinite(values)
    return Motion(frames, np.column_stack([frames[:-1], frames[1:]])[known], values[known])


@given(intervals, intervals)
def test_interval_arithmetic_matches_counting(first, second):
    assert (contains(merge(first), GRID) == covered(first)).all()
    assert (covered(intersect(merge(first), merge(second))) == covered(first) & covered(second)).all()
    assert time_within(merge(first), second) == pytest.approx([(covered(first) & covered([b])).sum() for b in second])


def test_a_bout_needs_the_minimum_and_survives_only_a_slight_brief_motion():
    still = [0] * 10
    found = find_bouts(by_frame([*still, 9, *still[1:], 9, *still, 1.5, *still, 1.5, 1.5, *still]), Rule(1, 1.0))
    assert found == pytest.approx(np.array([[0, 1], [2.1, 4.2], [4.4, 5.4]]))


def test_measures_of_known_bouts_leave_out_unscored_time():
    motion = by_frame([4] * 10 + [0] * 20 + [np.nan] * 20 + [4] * 5 + [0] * 10 + [4] * 65, rate=1)
    bouts = find_bouts(motion, Rule(1, 3))
    trace = summary.frame_trace(motion, bouts, motion.values)
    assert summary.summarise(motion, bouts, trace) == pytest.approx(
        {"percent": 100 * 30 / 110, "total": 30, "count": 2, "meanbout": 15, "latency": 10, "scored": 110}
        | {"activity": 4 * 80 / 110, "firsthalf": 100 * 30 / 45, "secondhalf": 0}
    )
    minutes = summary.in_bins(summary.minutes(motion), motion, bouts, trace)
    assert minutes[["duration", "scored", "total", "count"]].to_numpy().tolist() == [
        [60, 40, 25, 2],
        [60, 60, 5, 0],
        [10, 10, 0, 0],
    ]
    assert trace["freezing"].isna().tolist() == [30 <= second < 50 for second in range(130)]
    assert summary.in_bins(np.array([[35.0, 40]]), motion, bouts, trace)[["total", "percent"]].isna().all(axis=None)


def test_agreement_matches_scikit_learn_and_is_nil_for_guesses():
    rng = np.random.default_rng(0)
    truth, guesses = (rng.random((2, 4000)) < 0.3) * 1.0
    said = np.where(rng.random(4000) < 0.8, truth, guesses)
    assert agreement(np.r_[said, np.nan, 1], np.r_[truth, 0, np.nan]) == pytest.approx(
        {"n": 4000, "kappa": cohen_kappa_score(said, truth), "sensitivity": recall_score(truth, said)}
        | {"specificity": recall_score(truth, said, pos_label=0)}
    )
    assert abs(agreement(guesses, truth)["kappa"]) < 0.05
    assert np.isnan(agreement(np.ones(5), np.ones(5))["kappa"])


def test_consensus_needs_a_majority_of_two_or_more():
    scores = np.array([[1, 1, 0, 1, 1], [1, 0, 0, 0, np.nan], [0, 0, np.nan, np.nan, np.nan]])
    np.testing.assert_equal(consensus(scores), [1, 0, 0, 0.5, np.nan])
    assert [row["reference"] for row in compare_scorers(scores[0], {"only": scores[1]})] == ["only"]


def test_no_rater_is_compared_with_their_own_vote_and_ties_count():
    rng = np.random.default_rng(0)
    one = rng.integers(2, size=400).astype(float)
    other = np.where(rng.random(400) < 0.27, 1 - one, one)
    kappas = {(row["scorer"], row["reference"]): row["kappa"] for row in compare_scorers(one, {"a": one, "b": other})}
    mutual = cohen_kappa_score(one, other)
    assert [kappas["a", "consensus"], kappas["b", "consensus"], kappas["a", "b"]] == pytest.approx([mutual] * 3)
    assert kappas["eacsuite", "consensus"] == pytest.approx(cohen_kappa_score([*one, *one], [*one, *other]))


def test_clips_fit_their_intervals_and_are_spread_over_recordings():
    assert clip_onsets(np.array([[0.0, 2], [10, 17]]), 3).tolist() == [10.5, 13.5]
    drawn = draw_evenly([np.arange(50), np.arange(2), np.arange(50)], 12, np.random.default_rng(0))
    assert len(set(drawn)) == 12
    assert np.bincount([pool for pool, _ in drawn]).tolist() == [5, 2, 5]
