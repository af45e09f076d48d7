"""States, gaps and a lab's own bands, through the steps and the command."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from bids_app.errors import Refusal
from bids_app.settings.load import load_settings
from testbed.command import assert_conforms, read_tsv, run_here
from testbed.lfp.recordings import ENTITIES, STEM, analyse, driven, failures, noise, said, wander, write, write_events


def write_cued(bids, subject="01"):
    """IL leads BLA by 12 ms, and has a 6 Hz rhythm during CS+ alone."""
    time, seed = np.arange(250 * 100) / 250, int(subject)
    source, samples = noise(1, 100, seed=100 + seed)[0], noise(2, 100, seed=seed)
    samples += [source + 60 * (time % 40 >= 10) * (time % 40 < 20) * np.sin(2 * np.pi * 6 * time), np.roll(source, 3)]
    write(bids, samples, ["IL1", "BLA1"], entities=ENTITIES | {"sub": subject})
    rows = [(onset, 10, "CS+" if onset % 40 == 10 else "CS-") for onset in range(10, 100, 20)]
    write_events(bids / f"{STEM.replace('01', subject)}_events.tsv", [*rows, (19, 0.5, "shock")])
    return bids


def test_a_study_with_nothing_to_decode_is_described_and_tested(tmp_path):
    bids, out = tmp_path / "bids", tmp_path / "out"
    for subject in ("01", "02", "03"):
        write_cued(bids, subject)
    assert run_here(bids, out) == run_here(bids, out, "group") == 0
    psd, coherence = (read_tsv(out / f"{STEM}_desc-states_{name}.tsv") for name in ("psd", "coherence"))
    assert list(psd) == ["state", "lead", "frequency", "power"] and set(psd["state"]) == {"all", "CS+", "CS-"}
    assert list(coherence) == ["state", "pair", "frequency", "coherence"]
    assert coherence.query("state == 'CS-'")["coherence"].mean() == pytest.approx(0.25, abs=0.03)
    direction = read_tsv(out / f"{STEM}_desc-direction_metrics.tsv")
    assert set(direction["leader"].dropna()) == {"IL"}
    measures = read_tsv(out / "group/measures.tsv")
    plus, minus = (f"lfp_task-fear_state-CS{sign}_region-IL_band-theta" for sign in ("plus", "minus"))
    assert (measures[f"{plus}_power"] - measures[f"{minus}_power"]).to_numpy() == pytest.approx(1800, rel=0.15)
    assert measures[f"{plus}_peak"].to_numpy() == pytest.approx(6, abs=0.1) and measures[f"{minus}_peak"].isna().all()
    tests = read_tsv(out / "group/lfp_states.tsv").fillna({"b": "0"}).set_index(["measure", "site", "band", "a", "b"])
    assert tests.loc[("power", "IL", "theta", "CS+", "CS-"), "ci_low"] > 5
    assert tests.loc[("change", "IL", "theta", "CS+", "0"), "difference"] > 5
    assert tests.loc[("psi", "BLA|IL", "broad", "all", "0"), "ci_high"] < 0
    page = (out / "group/report.html").read_text()
    assert all(title in page for title in ("Spectra by state", "around onsets", "amplitude coupling", "region leads"))
    assert "no spectrum, for want of" in (out / "sub-01.html").read_text()
    assert_conforms(out)


@pytest.mark.parametrize(("causal", "gap"), [("false", (20, 0, "boundary")), ("true", (20, 0.1, "BAD_ACQ_SKIP"))])
def test_nothing_crosses_a_gap(tmp_path, causal, gap):
    level, found = wander(70, 2000), []
    for offset in (0, 3000):
        samples = driven(level, 2000)
        samples[:, :40_000] += offset * np.linspace(0, 1, 40_000)
        bids = write(tmp_path / f"{offset}", samples, ["A1"], 2000, RecordingType="discontinuous")
        write_events(bids / f"{STEM}_events.tsv", [gap, (21, 49, "later")])
        found.append(analyse(bids, f"lfp.causal={causal}", "lfp.describe=true", "lfp.artefact_threshold=0"))
    tables = [own.read("lfp_features") for own in found]
    assert not tables[0]["onset"].between(19, 20).any() and tables[0]["onset"].between(20, 21.5).any()
    pd.testing.assert_frame_equal(*(table.query("onset > 20") for table in tables), check_exact=True)
    pd.testing.assert_frame_equal(*(own.read("lfp_coupling").query("state == 'later'") for own in found))


def test_joins_that_are_not_marked_and_regions_that_are_not_given_are_named(tmp_path):
    (failure,) = failures(analyse(write(tmp_path / "a", noise(1, 5), ["A1"], RecordingType="discontinuous")))
    assert failure.bad_input and "nothing says where the recording is joined" in failure.reason
    assert "all 6 wires are referenced as one" in said(
        analyse(write(tmp_path / "b", noise(6, 3), [f"CH{n}" for n in range(6)]))
    )


def test_a_labs_own_theta_holds_a_rhythm_that_the_default_misses(tmp_path):
    samples = noise(1, 12) / 40 + 50 * np.sin(2 * np.pi * 9.5 * np.arange(3000) / 250)
    bids = write(tmp_path / "bids", samples, ["A1"])
    assert analyse(bids).read("lfp_features")["power_theta_A1"].median() < 100
    features = analyse(bids, "lfp.bands={theta=[6,12], fear_4Hz=[3,5]}").read("lfp_features")
    assert list(features.filter(regex="^power")) == ["power_theta_A1", "power_fear_4Hz_A1"]
    assert features["power_theta_A1"].median() == pytest.approx(1250, rel=0.03)
    for bands in ("{theta=[8,4]}", "{ripple=[150,250]}", "{broad=[1,9]}", "{theta=[4]}"):
        with pytest.raises(Refusal, match=r"lfp\.bands"):
            load_settings(overrides=[f"lfp.bands={bands}"])


@pytest.mark.realdata
def test_a_real_rats_theta_quickens_as_it_runs_faster(data, tmp_path):
    bids = tmp_path / "bids"
    shutil.copytree(data / "lfp", bids, ignore=shutil.ignore_patterns("sub-grip"), copy_function=shutil.copyfile)
    stem = bids / "sub-rodent/ieeg/sub-rodent_task-openfield"
    speed = pd.read_csv(f"{stem}_recording-tracker_physio.tsv.gz", header=None)[0].interpolate().to_numpy()
    rate = pd.read_json(f"{stem}_recording-tracker_physio.json", typ="series")["SamplingFrequency"]
    onsets = np.arange(0, len(speed) / rate - 3, 3)
    means = ndimage.uniform_filter1d(speed, round(3 * rate))[((onsets + 1.5) * rate).astype(int)]
    labels = pd.qcut(means, 3, ["slow", "middling", "fast"])
    write_events(stem.with_name(f"{stem.name}_events.tsv"), list(zip(onsets, [3] * len(onsets), labels, strict=True)))
    values = analyse(bids, "lfp.describe=true", "lfp.bands={theta=[6,12]}", "lfp.targets=none").read("lfp_bands")
    peak = values.query("measure == 'peak' and band == 'theta'").set_index("state")["value"]
    assert 7 < peak["slow"] < peak["fast"] - 0.2 < 10 and peak["slow"] < peak["middling"]
