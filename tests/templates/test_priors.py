"""Tissue priors, and their refinement against corrected segmentations."""

from functools import partial

import numpy as np
import pytest

from bids_app.errors import InputError
from bids_app.inputs.templates.segmentations import find_corrected, read_corrected
from bids_app.methods.anat.tissue import likeliest, segment
from bids_app.methods.image import Image
from bids_app.methods.templates import priors
from testbed import phantom
from testbed.phantom import GRID, MASK, pair, save

TRUE = phantom.tissues()
NUCLEUS = pair(11, 1, -9, 7) & (TRUE == 2)  # grey, but nearly as bright as white matter
ONE_HOT = {name: Image(1.0 * (index == TRUE), GRID.affine) for index, name in enumerate(priors.TISSUES, start=1)}


def segmenter(seed):
    values = np.where(NUCLEUS, 85, np.array([0.0, 30, 65, 100])[TRUE])
    return partial(segment, [Image(values + np.random.default_rng(seed).normal(0, 9, GRID.shape), GRID.affine)], MASK)


def test_feedback_mends_a_systematic_error_in_a_scan_that_it_has_not_seen():
    start = priors.from_classes(Image(np.where(NUCLEUS, 3, TRUE), GRID.affine), MASK)
    refined, errors = priors.refined(start, [(segmenter(seed), ONE_HOT) for seed in (0, 1)], MASK)
    ideal = priors.from_classes(Image(TRUE, GRID.affine), MASK)
    before, after, best = (np.mean(likeliest(segmenter(2)(p)).data[NUCLEUS] == 2) for p in (start, refined, ideal))
    assert before < 0.2 and after > 0.9 * best
    assert errors == sorted(errors, reverse=True)
    assert sum(prior.data for prior in refined.values()) == pytest.approx(1.0 * MASK, abs=1e-5)


def test_one_round_takes_off_a_quarter_of_the_error(monkeypatch):
    monkeypatch.setattr(priors, "FEEDBACK_ROUNDS", 2)
    everywhere = np.ones(GRID.shape, bool)
    start, truth = (
        {name: Image(np.full(GRID.shape, p), GRID.affine) for name, p in zip(priors.TISSUES, shares, strict=True)}
        for shares in ((0.2, 0.2, 0.6), (0, 1.0, 0))
    )
    refined, _ = priors.refined(start, [(lambda given: given, truth)], everywhere)
    assert [prior.data.mean() for prior in refined.values()] == pytest.approx([0.15, 0.4, 0.45], abs=1e-4)


def test_a_corrected_segmentation_is_found_and_checked(tmp_path):
    save(tmp_path / "sub-01/anat/sub-01_dseg.nii.gz", TRUE)  # a pipeline's, not a correction
    assert find_corrected([tmp_path], "01", None) is None
    path = save(tmp_path / "sub-01/anat/sub-01_desc-manual_dseg.nii.gz", np.where(NUCLEUS, 3, TRUE))
    assert find_corrected([tmp_path], "01", None) == path
    assert read_corrected(path, ONE_HOT)["WM"].data[NUCLEUS].all()
    for numbers, cause in (([0, 3, 1, 2], "numbering"), ([0, 3, 2, 1], "numbering"), ([0, 4, 42, 41], "other than")):
        with pytest.raises(InputError, match=cause):
            read_corrected(save(path, np.array(numbers)[TRUE]), ONE_HOT)
