"""What the first release wrote opens whole. See the README beside this file."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bids_app import StreamingDecoder
from bids_app.inputs.dwi.tracts import read_definitions
from bids_app.inputs.freezing.raters import Clip, read_key
from bids_app.inputs.freezing.reviews import find_review
from bids_app.inputs.pose.model import ARRAYS, read_model
from bids_app.inputs.templates.folder import describe_folder
from bids_app.inputs.verdicts import read_verdicts
from bids_app.methods.resample import resample
from bids_app.outputs.formats import read_file
from bids_app.settings.load import load_settings
from testbed.command import read_tsv, results, run_here

STORED = Path(__file__).with_name("version1")


@pytest.fixture
def unpacked(tmp_path):
    for archive in STORED.glob("*.tar.xz"):
        subprocess.run(["tar", "-xf", archive, "-C", tmp_path], check=True)
    return tmp_path


def test_derivatives_pass_the_group_level_with_no_participant_rerun(unpacked):
    out = unpacked / "derivatives"
    before = {path: path.read_bytes() for path in out.glob("sub-*/*/*")}
    model = shutil.copy(STORED / "postures_model.npz", unpacked)
    options = ("--config", STORED / "settings.toml", "--set", f"pose.model={model}")
    assert run_here(unpacked / "bids", out, "group", "--template", unpacked / "tpl-Tiny", *options, pages=False) == 0
    assert {path: path.read_bytes() for path in before} == before
    assert "excluded" not in set(read_tsv(out / "group/qc.tsv")["status"])
    expected = read_tsv(STORED / "measures.tsv")
    pd.testing.assert_frame_equal(read_tsv(out / "group/measures.tsv")[expected.columns], expected, rtol=1e-4)


def test_every_record_and_each_of_its_files_opens(unpacked):
    out = unpacked / "derivatives"
    found = results(out)
    assert len(found.done) == len(list(out.glob("*/log/*_record.json"))) == 18
    kinds = {output.kind for record in found.done for output in record.outputs} - {"sidecar"}
    assert [product for kind in kinds for product in found.find(kind) if product.read() is None] == []


def test_every_setting_keeps_its_value():
    text = (STORED / "settings.toml").read_text(encoding="utf-8")
    written, loaded = tomllib.loads(text), load_settings(toml=text).model_dump(mode="json")
    assert written.pop("format_version") == 1
    assert {section: {key: loaded[section][key] for key in keys} for section, keys in written.items()} == written


def test_verdicts():
    ((key, verdict),) = read_verdicts(STORED).items()
    assert (key, verdict.passed, verdict.note) == (("pet", "sub-c"), False, "Out of focus.")


def test_a_freezing_review():
    review = find_review(STORED, "sub-01_desc-freezing")
    assert (review.span, review.min_bout, review.threshold) == ((0, 12), 1, 0.0013205085072859365)
    np.testing.assert_allclose(review.bouts, [[0, 1], [7.1, 9.1]])


def test_a_key_of_clips():
    clips = read_key(next(STORED.glob("review/raters/clips-*.json")))
    assert len(clips) == 4 and clips["clip-deb75e99eb"] == Clip("sub-02_task-nec", 7.8, 1.0)


def test_definitions_of_tracts():
    definitions = read_definitions([STORED / "tracts.toml"], ["amygdala", "putamen", "area_32", "frontal_pole"])
    tract = definitions.tracts["AmygdalaFrontal"]
    assert (tract.include, tract.exclude, tract.reach, tract.min_length) == (
        ("amygdala", "frontal"),
        ("putamen",),
        1,
        10,
    )
    assert definitions.patterns("frontal") == ("*frontal_pole", "area_32")


def test_a_posture_model():
    model = read_model(STORED / "postures_model.npz")
    with np.load(STORED / "postures_model.npz") as arrays:
        assert set(arrays) - {"header"} <= set(ARRAYS)
        for name in set(arrays) - {"header"}:
            np.testing.assert_array_equal(getattr(model, name), arrays[name])


def test_an_lfp_model_predicts_what_it_did():
    decoder, expected = StreamingDecoder(STORED / "lfp_model.json"), read_tsv(STORED / "lfp_predictions.tsv")
    times = np.arange(1500) / decoder.rate
    chirp, theta = np.sin(2 * np.pi * (1 + 2 * times) * times), np.sin(2 * np.pi * 7 * times)
    np.testing.assert_allclose(np.transpose(decoder.push(15 * (chirp + theta)[None])), expected, rtol=1e-6)
    assert expected["prediction"].nunique() > 2


def test_a_study_template_leads_to_its_standard(unpacked):
    folder = describe_folder(unpacked / "tpl-Study")
    study, standard = folder.template(None, 8), describe_folder(unpacked / "tpl-Tiny").template(None, 8)
    assert folder.standard == standard.name and set(study.priors()) == {"CSF", "GM", "WM"}
    for (moving, fixed), path in zip(
        [(study, standard), (standard, study)], folder.link_files(None, "Tiny"), strict=True
    ):
        moved = resample(moving.priors()["WM"], fixed.mask().grid, [read_file(path)])
        assert np.corrcoef(moved.data.ravel(), fixed.priors()["WM"].data.ravel())[0, 1] > 0.9
