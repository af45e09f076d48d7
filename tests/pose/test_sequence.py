"""Bouts, transitions, Paris and the shuffle tests, against scikit-network, scikit-learn and planted chains."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.cluster.hierarchy import cophenet, cut_tree
from scipy.optimize import curve_fit
from sklearn.metrics import adjusted_mutual_info_score
from sknetwork.clustering import get_modularity
from sknetwork.hierarchy import Paris, dasgupta_score

from bids_app.demo.pose.tracks import draw_sequence
from bids_app.methods.pose.hierarchy import adjusted_mutual_information, cut, modularity, paris
from bids_app.methods.pose.organisation import exponential_half_life, half_life, organise
from bids_app.methods.pose.sequence import count_transitions, settle, shuffle, to_bouts
from testbed.pose import unstructured_bouts

LABELS = st.lists(st.integers(0, 4), min_size=1, max_size=60).map(np.array)


@given(LABELS, st.integers(1, 5))
def test_no_transition_spans_a_gap(labels, lag):
    expected = np.zeros((4, 4), int)
    for stretch in "".join(map(str, labels)).split("0"):
        changes = [int(label) - 1 for index, label in enumerate(stretch) if stretch[index - 1 : index] != label]
        for pair in zip(changes, changes[lag:], strict=False):
            expected[pair] += 1
    bouts = to_bouts(labels)
    np.testing.assert_array_equal(count_transitions(bouts.label - 1, bouts.stretch, 4, lag), expected)


@pytest.mark.parametrize(
    ("before", "held", "after"),
    [
        ("11132222", "11111111", "11112222"),
        ("11134222", "11111111", "11112222"),
        ("11121111", "11111111", "11111111"),
        ("11103222", "11111111", "11102222"),
        ("11102022", "11111111", "11100022"),
        ("11333322", "11000011", "11112222"),
    ],
)
def test_short_and_passing_bouts_go_to_their_neighbours(before, held, after):
    labels, is_held = (np.array(list(text), int) for text in (before, held))
    assert "".join(map(str, settle(labels, 2, is_held > 0))) == after


@given(LABELS.filter(np.any))
def test_shuffles_keep_the_bouts_and_repeat_none(labels):
    bouts = to_bouts(labels)
    for order in shuffle(bouts.label, bouts.stretch, 5, np.random.default_rng(0)):
        assert sorted(order) == sorted(bouts.label)
        assert not ((np.diff(order) == 0) & (np.diff(bouts.stretch) == 0)).any()


def test_shuffles_are_like_the_permutations_that_happen_to_repeat_nothing():
    rng, states, stretch = np.random.default_rng(0), np.arange(30) % 10, np.zeros(30, int)
    permuted = rng.permuted(np.tile(states, (20_000, 1)), axis=1)
    samples = permuted[np.diff(permuted).all(axis=1)], shuffle(states, stretch, 2000, rng)
    for statistic in (lambda s: s[:, 2:] == s[:, :-2], lambda s: np.diff(s) == 1, lambda s: s == states):
        expected, found = (statistic(sample).mean() for sample in samples)
        assert found == pytest.approx(expected, rel=0.08)


@given(st.integers(0, 10**6), st.integers(3, 25), st.booleans())
def test_paris_agrees_with_scikit_network(seed, n, has_loops):
    weights = np.random.default_rng(seed).random((n, n)) ** 6 * (has_loops | ~np.eye(n, dtype=bool))
    trees, graph = paris(weights[None]), sparse.csr_matrix(weights)
    theirs = Paris().fit_predict(graph)
    np.testing.assert_allclose(cophenet(trees.linkage(0)), cophenet(theirs), rtol=1e-4)
    assert trees.dasgupta[0] == pytest.approx(dasgupta_score(graph, theirs), abs=1e-5)
    best = max(get_modularity(graph, cut) for cut in cut_tree(theirs).T)
    assert trees.modularity[0] == pytest.approx(best) == pytest.approx(get_modularity(graph, trees.modules[0]))


def test_a_posture_without_transitions_changes_no_score():
    weights = np.random.default_rng(0).random((1, 6, 6)) ** 4
    plain, padded = paris(weights), paris(np.pad(weights, [(0, 0), (1, 1), (1, 1)]))
    np.testing.assert_allclose([padded.modularity, padded.dasgupta], [plain.modularity, plain.dasgupta])
    assert padded.modules[0].tolist() == [-1, *(plain.modules[0] + 1), -1]


@given(st.integers(0, 10**6), st.integers(8, 60))
def test_ami_agrees_with_scikit_learn(seed, n):
    rng = np.random.default_rng(seed)
    a = rng.permutation(n) % 4
    b = np.where(rng.random(n) < 0.5, a, rng.integers(6, size=n))
    assert adjusted_mutual_information(np.append(a, -1), np.append(b, 2)) == pytest.approx(
        adjusted_mutual_info_score(a, b)
    )


def test_planted_modules_and_their_half_life():
    rng, modules = np.random.default_rng(0), np.repeat(np.arange(4), 5)
    found = organise(to_bouts(draw_sequence(modules, 0.9, 6000, rng) + 1), 100, 39, "counts", rng)
    first = found.lags.iloc[0]
    assert found.modules.tolist() == (modules + 1).tolist()
    assert first["modularity"] == pytest.approx(0.9 - 1 / 4, abs=0.02)
    assert first[["modularity_p", "dasgupta_p", "ami_p"]].tolist() == [1 / 40] * 3
    assert half_life(found.lags, "modularity") == pytest.approx(np.log(0.5) / np.log(0.9 - 0.1 / 3), rel=0.15)


def test_sequences_without_structure_are_significant_about_one_time_in_twenty():
    rng = np.random.default_rng(0)
    tests = [organise(unstructured_bouts(16, 200, rng), 1, 19, "counts", rng).lags.iloc[0] for _ in range(200)]
    for name in ("modularity_p", "dasgupta_p"):
        assert 0.015 <= np.mean([test[name] <= 0.05 for test in tests]) <= 0.09


def test_lags_with_too_few_pairs_are_missing():
    rng = np.random.default_rng(0)
    lags = organise(to_bouts(np.arange(60) % 5 + 1), 1000, 19, "counts", rng).lags
    assert len(lags) == 1000 and lags.dropna(subset="modularity")["lag"].tolist() == list(range(1, 11))
    short = organise(to_bouts(np.arange(20) % 5 + 1), 1000, 19, "counts", rng)
    assert not short.modules.any() and np.isnan(half_life(short.lags, "modularity"))


def test_cuts_are_scipys_and_their_modularity_scikit_networks():
    counts = np.random.default_rng(0).poisson(3, (9, 9)) * (1 - np.eye(9))
    trees = paris(counts[None])
    for size in range(1, 10):
        modules = cut(trees.linkage(0), size)
        assert len(set(zip(modules, cut_tree(trees.linkage(0), size).ravel(), strict=True))) == size
        assert modularity(counts, modules) == pytest.approx(get_modularity(counts, modules), abs=1e-9)


def test_the_papers_half_life_is_a_plain_exponential_fit():
    lag, noise = np.arange(1, 300), np.random.default_rng(0).normal(0, 0.004, 299)
    lags = pd.DataFrame({"lag": lag, "modularity": 0.4 * np.exp(-lag / 20) + 0.05 + noise, "ami": 0.3})
    fitted = curve_fit(lambda t, a, b, c: a * np.exp(-b * t) + c, lag, lags["modularity"], [0.3, 0.1, 0])[0]
    assert exponential_half_life(lags, "modularity") == pytest.approx(np.log(2) / fitted[1], rel=1e-3)
    assert np.isnan(exponential_half_life(lags, "ami"))
