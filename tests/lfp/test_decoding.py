"""What is planted is found, what is not is not, and the held-out end reaches no model."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_app import StreamingDecoder
from bids_app.demo import lfp as demo
from bids_app.demo.study import Study
from bids_app.methods.lfp import baselines, boosting, comparisons, extras
from bids_app.methods.lfp.boosting import Learner
from bids_app.methods.lfp.catalogue import Feature, Trace
from bids_app.methods.lfp.context import Input
from bids_app.methods.lfp.splits import Stretch, hold_out, r_squared
from testbed.command import assert_conforms, read_tsv, run
from testbed.lfp.recordings import ENTITIES, analyse, driven, failures, noise, said, wander, write, write_events


def stretches(x, y):
    onsets = 0.2 * np.arange(len(y))
    return hold_out(Stretch(x, y, onsets, 1.0), 0.8 * onsets[-1])


def test_the_demo_recovers_its_planted_marker(tmp_path):
    study = Study(tmp_path)
    planted, results = demo.simulate(study), analyse(study.bids, *demo.SETTINGS)
    assert tuple(results.read("lfp_ranking", target="vigour").iloc[0][["feature", "selected"]]) == (planted, 1)
    metrics = results.read("lfp_metrics").set_index(["target", "features"])
    assert metrics.loc["unrelated", "r2"].max() <= 0.05
    assert (metrics.loc["vigour", "r2_chance"] < 0.2).all() and (metrics.loc["vigour", "p"] < 0.02).all()
    assert metrics.loc[("vigour", "top"), "r2_linear"] > 0.6
    assert metrics.loc[("vigour", "bandpower"), "n_features"] == 2 * 7 * 4  # with its past, as the other sets
    shares = [comparisons.shares(results.read("lfp_importance", target="vigour"), by) for by in comparisons.GROUPINGS]
    assert [share.idxmax() for share in shares] == ["power", "highgamma", "BLA"]


@pytest.mark.parametrize("causal", ["false", "true"])
def test_changing_the_held_out_end_leaves_the_model_unchanged(tmp_path, causal):
    level, outputs = wander(60, 2000), []
    for is_changed in (False, True):
        samples, speed = np.vstack([driven(level, 2000), level]), level[::40].copy()
        presses = np.flatnonzero(np.diff(np.floor(np.cumsum(level) / 500))) / 2000
        if is_changed:
            samples[:, 96_000:], speed[2400:] = 30 * noise(2, 12, 2000, seed=9), 50 - speed[2400:]
            presses = np.r_[presses[presses < 48], 48:60:0.13]
        bids = write(tmp_path / f"{is_changed}", samples, ["A1", "force"], 2000, ["SEEG", "MISC"], {"speed": speed})
        write_events(bids / "sub-01/ieeg/sub-01_task-fear_events.tsv", [(onset, 0, "press") for onset in presses])
        results = analyse(bids, f"lfp.causal={causal}", "lfp.targets=speed,force,press", "lfp.patience=2")
        kinds = ("lfp_model", "lfp_importance", "lfp_ranking", "lfp_selection", "lfp_metrics")
        outputs.append([product.path.read_bytes() for kind in kinds for product in results.find(kind)])
    assert len(outputs[0]) == 13 and outputs[0][:-1] == outputs[1][:-1]
    assert outputs[0][-1] != outputs[1][-1]


def test_folds_slide_forwards_with_a_gap():
    training, test = stretches(np.zeros((1130, 1)), np.sin(np.arange(1130)))
    assert [len(validation.y) for _, validation in training.folds] == pytest.approx([100] * 5, abs=1)
    assert [past.onsets[0] for past, _ in training.folds] == pytest.approx([0, 20, 40, 60, 80], abs=0.3)
    for past, future in [*training.folds, (training, test)]:
        assert 2 - 1e-9 <= future.onsets[0] - past.onsets[-1] <= 2.4


def test_selection_keeps_the_inputs_that_matter_by_a_paired_test():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 10))
    training, _ = stretches(x, 1e-9 * (3 * x[:, 7] + 2 * x[:, 2] + rng.normal(size=1000)))
    ranking = boosting.rank(Learner().validate(training, explain=True).importance)
    selection = boosting.select(training, ranking, Learner())
    assert list(ranking[: selection.count]) == [7, 2]
    peak = max(selection.curve.values(), key=lambda folds: folds.scores.mean())
    assert selection.p[1] == pytest.approx(stats.ttest_rel(selection.curve[1].scores, peak.scores).pvalue)


def test_the_rotation_test_finds_nothing_between_slow_unrelated_series():
    p = [baselines.rotation_p(wander(100, 5, seed), wander(100, 5, 1000 + seed)) for seed in range(300)]
    assert 0.02 < np.mean(np.array(p) <= 0.05) < 0.08


def test_lags_leaving_out_and_other_models_find_what_is_planted():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1000, 2))
    is_kept = (np.arange(1000) < 300) | (np.arange(1000) > 310)  # lags must count seconds, not rows
    training, test = hold_out(Stretch(x, np.roll(x[:, 0], 15), 0.2 * np.arange(1000), 1.0).rows(is_kept), 160)
    lags = extras.lag_analysis(training.columns([0]), test.columns([0]), 0.2, Learner()).set_index("lag")
    assert lags["r2"].drop(3).max() < 0.1 < 0.9 < lags["r2"][3] and lags["share"][3] > 0.9
    assert list(lags["r2_cumulative"] > 0.9) == [lag >= 3 for lag in range(21)]

    inputs = [Input(Feature("power", (Trace("a", "theta"),))), Input(Feature("max", (Trace("a"),)))]
    training, test = stretches(x, 100 + x[:, 0])
    losses = extras.leave_out(training, test, inputs, Learner(), 40).set_index("name")["r2_loss"]
    assert dict(losses > 0.9) == {"power": True, "max": False, "theta": True}
    trials = list(baselines.other_models(training, test, Learner(), 40))
    assert len(trials) == 5 and min(r_squared(test.y, predicted) for _, predicted, _ in trials) > 0.8
    sizes = {name: cost.size_kb for name, _, cost in trials}
    assert 0 < sizes["linear regression"] < sizes["LightGBM"] < sizes["random forest"]


def test_ranking_spans_an_animals_visits_and_the_paper_preset_has_no_context(tmp_path):
    for session, seed in (("a", 2), ("b", 3)):
        level = wander(60, seed=seed)
        entities = ENTITIES | {"ses": session}
        write(tmp_path / "bids", driven(level, seed=seed), ["A1"], physio={"speed": level[::5]}, entities=entities)
    results = analyse(tmp_path / "bids", preset="paper")
    mean = sum(product.read().set_index("feature")["shap"] for product in results.find("lfp_importance")) / 2
    for ranking in results.find("lfp_ranking"):
        assert ranking.read()["shap"].to_numpy() == pytest.approx(mean.nlargest(len(ranking.read())).to_numpy())
        assert len(ranking.metadata["RankedOver"]) == 2
    assert list(results.read("lfp_metrics", ses="a")["n_features"])[::2] == [7, 66]


def test_a_target_that_ends_early_gets_no_score(tmp_path):
    level = wander(80)
    results = analyse(write(tmp_path / "bids", driven(level), ["A1"], physio={"speed": level[:15_000:5]}))
    assert results.read("lfp_metrics")["r2"].isna().all() and "unknown or constant in the held-out end" in said(results)


@pytest.fixture(scope="module")
def causal(tmp_path_factory):
    """A causal run at a rate that is no multiple of 1 kHz, with an amplifier's offset, an artefact and other bands."""
    simulated = demo.simulate_signals(np.random.default_rng(4), 60, wires=2, rate=2500)
    samples = (simulated.samples + 2000 * np.arange(4)[:, None]).astype(np.float32)
    samples[0, 50_000:50_050] += 2e4
    physio = {"vigour": simulated.behaviour[::50], "unrelated": simulated.unrelated[::50]}
    bids = write(tmp_path_factory.mktemp("causal") / "bids", samples, simulated.wires, 2500, physio=physio)
    results = analyse(bids, "lfp.causal=true", "lfp.bands={theta=[6,10], gamma=[30,55], highgamma=[90,170]}")
    assert not failures(results), said(results)
    return results, samples


@pytest.mark.parametrize(("name", "sizes"), [("vigour", [0, 1, 7, 499, 500, 3333]), ("unrelated", [150_000])])
def test_streaming_gives_the_offline_predictions_for_chunks_of_any_size(causal, name, sizes):
    results, samples = causal
    decoder = StreamingDecoder(results.one("lfp_model", target=name).path)
    assert (decoder.channels, decoder.rate, decoder.target) == (("IL1", "IL2", "BLA1", "BLA2"), 2500, name)
    decoder.push(samples[:, :4000])
    decoder.reset()
    chunks = np.split(samples, np.cumsum(np.random.default_rng(0).choice(sizes, 300)), axis=1)
    onsets, predictions = np.concatenate([decoder.push(chunk) for chunk in chunks], axis=1)
    offline, is_clean = results.read("lfp_predictions", target=name), np.isfinite(predictions)
    assert 5 < np.sum(~is_clean) < 20 and offline["top"].std() > 0
    assert np.array_equal(onsets[is_clean], offline["onset"]) and np.array_equal(predictions[is_clean], offline["top"])


def test_streaming_refuses_what_would_mislead(causal, tmp_path):
    path = causal[0].one("lfp_model", target="vigour").path
    for chunk, message in ((np.zeros((100, 4)), "expected 4 channels"), (np.full((4, 1), np.nan), "NaN")):
        with pytest.raises(ValueError, match=message):
            StreamingDecoder(path).push(chunk)
    stored = json.loads(path.read_text())
    for change, message in (
        ({"format_version": 3}, "version is 3"),
        ({"model": stored["model"] | {"scale": 1}}, "damaged"),
    ):
        (tmp_path / "model.json").write_text(json.dumps(stored | change))
        with pytest.raises(ValueError, match=message):
            StreamingDecoder(tmp_path / "model.json")
    level = wander(60)
    results = analyse(write(tmp_path / "bids", driven(level), ["A1"], physio={"speed": level[::5]}))
    with pytest.raises(ValueError, match="look into the future"):
        StreamingDecoder(results.one("lfp_model").path)


def test_streaming_loads_without_the_engine():
    code = "import sys, bids_app; bids_app.StreamingDecoder; print([m for m in sys.modules if 'bids_app.engine' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.realdata
def test_running_speed_is_decoded_from_a_real_recording(data, real_out):
    out = real_out("lfp")
    assert run(data / "lfp", out) == run(data / "lfp", out, "group") == 0
    r2 = read_tsv(out / "sub-rodent/ieeg/sub-rodent_task-openfield_desc-decoding_metrics.tsv").set_index("features")[
        "r2"
    ]
    assert r2["all"] >= 0.45 and r2["bandpower"] == pytest.approx(0.43, abs=0.02)
    grip = pd.read_parquet(out / "sub-grip/ieeg/sub-grip_task-gripforce_run-0_desc-features_timeseries.parquet")
    assert grip.shape == (91, 1 + 5 * 66 + 6 * 48)
    assert "too short to decode" in " ".join(read_tsv(out / "group/qc.tsv")["reason"].dropna())
    assert_conforms(out)
