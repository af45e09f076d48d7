"""Bias, tissues, averaging, quality measures and figures, against planted truth."""

import numpy as np
import pytest

from bids_app.demo.heads import build_model
from bids_app.methods.anat import bias, masks, quality, runs, tissue
from bids_app.methods.anat.uniform import without_background
from bids_app.methods.image import Image
from bids_app.methods.register.scales import centroid
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine, Warp
from bids_app.report.slices import Layer, View, slices
from testbed.heads import as_mp2rage


@pytest.fixture(scope="module")
def model():
    return build_model(4)


def noisy(image, sigma, seed=0):
    return image.with_data(image.data + np.random.default_rng(seed).normal(0, sigma, image.data.shape).astype("f4"))


def test_a_surface_coils_bias_is_removed(model):
    distance = np.linalg.norm(model.t1w.grid.points() - [30, 0, 130], axis=1).reshape(model.t1w.data.shape)
    classes = np.array([0, 0.3, 0.7, 1], np.float32)[tissue.likeliest(model.tissues).data]
    gain = np.exp(-distance / 90).astype(np.float32)
    corrected = bias.corrected(model.t1w.with_data(classes * gain), model.mask)
    left = np.log(corrected.data[model.mask.data] / classes[model.mask.data]).std()
    assert np.log(gain[model.mask.data]).std() > 0.3 and left < 0.04


def test_a_second_channel_parts_tissues_that_the_first_cannot(model):
    """As in an infant, whose grey and white matter are alike in a T1w."""
    truth, mask = tissue.likeliest(model.tissues), model.mask.data
    t1w, t2w = (truth.with_data(np.array(means, "f4")[truth.data]) for means in ([0, 0.2, 0.7, 0.7], [0, 1, 0.5, 0.7]))
    priors = {name: share.smoothed(14) for name, share in model.tissues.items()}
    found = [
        tissue.segment(channels, mask, priors)
        for channels in ([noisy(t1w, 0.04)], [noisy(t1w, 0.04), noisy(t2w, 0.04, 1)])
    ]
    alone, both = ((tissue.likeliest(shares).data == truth.data)[mask].mean() for shares in found)
    assert alone < 0.9 and both > 0.98
    assert np.allclose(sum(share.data for share in found[1].values()), mask, atol=1e-5)


def test_a_bright_nucleus_with_a_prior_of_its_own_is_grey_matter(model):
    truth, nucleus = tissue.likeliest(model.tissues), model.region("putamen").data > 0
    scan = noisy(truth.with_data(np.where(nucleus, 0.93, np.array([0, 0.2, 0.6, 1], "f4")[truth.data])), 0.04)
    priors = {name: share.smoothed(6) for name, share in model.tissues.items()}
    without, own = (
        tissue.likeliest(tissue.segment([scan], model.mask.data, priors | more)).data
        for more in ({}, {"pallidum": model.region("putamen").smoothed(4)})
    )
    assert (without[nucleus] == 3).mean() > 0.8 and (own[nucleus] == 2).mean() > 0.9
    assert (own == without)[model.mask.data & ~nucleus].mean() > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_repainting_finds_a_contrast_that_is_reversed_in_places_and_nothing_in_noise(model, seed):
    rng, brain, inside = np.random.default_rng(seed), model.t1w, model.mask.data
    gain = np.tanh((brain.grid.points() - centroid(model.mask)) @ rng.normal(size=3) / 60).reshape(inside.shape)
    scan = noisy(brain.with_data(0.7 + gain * (brain.data - 0.7)), 0.02, seed)
    noise = noisy(brain.with_data(inside * 1.0), 0.2, seed)
    found, none = (quality.Comparison(image, [], brain, model.mask) for image in (scan, noise))
    assert abs(found.correlation()) < 0.5 < 0.85 < found.repainted().correlation()
    assert none.repainted().correlation() < 0.3


def test_the_background_of_an_mp2rage_goes_and_the_brain_stays():
    fine = build_model(2)
    uniform = as_mp2rage(fine.t1w, fine.mask.data)
    for stored in (uniform, uniform.with_data(uniform.data / 4095 - 0.5)):
        kept = without_background(stored).data / np.maximum(uniform.data / 4095, 0.01)
        assert (
            np.median(kept[fine.t1w.data < 0.01]) < 0.1
            and (kept[fine.tissues["CSF"].data + ~fine.mask.data < 0.5] > 0.9).mean() > 0.97
        )


def test_averaging_lowers_noise_and_leaves_out_a_ruined_run(model):
    clean, shift = model.t1w.smoothed(6), Affine.rigid(np.array([0.05, 0, 0.03]), np.array([3.0, -2, 1]))
    second = noisy(resample(clean, clean.grid, [shift], order=3), 0.02, 1)
    others = [second.with_data(3 * second.data), noisy(clean, 1.0, 2)]
    mean, likeness = runs.average(noisy(clean, 0.02), others, model.mask, seed=0)
    assert likeness[0] > runs.MIN_LIKENESS > likeness[1]
    assert (mean.data - clean.data)[model.mask.data].std() < 0.016


def test_a_scan_without_a_skull_keeps_its_outline(model):
    assert masks.extracted(model.t1w, model.mask) is None
    kept = masks.extracted(model.t1w.with_data(model.t1w.data * model.mask.data), model.mask)
    assert masks.dice(kept.data, model.mask.data) > 0.999


def test_jacobians_on_a_mirrored_grid_show_growth_and_folding(model):
    grid = Image(model.mask.data, np.diag([-1, 1, 1, 1]) @ model.mask.affine).grid
    for slope in (0.2, -1.5):
        warp = Warp(Image((grid.points() * [slope, 0, 0]).reshape(*grid.shape, 3), grid.affine))
        assert np.allclose(quality.jacobians(warp, model.mask), 1 + slope, atol=1e-4)


def test_likeness_finds_nothing_in_noise_with_the_brains_outline(model):
    noise = noisy(model.t1w.with_data(model.mask.data * 1.0), 0.2)
    assert abs(quality.Comparison(noise, [], model.t1w, model.mask).correlation()) < 0.15


@pytest.mark.parametrize("sign", [1, -1])
def test_figures_show_the_left_under_the_letter_l(sign):
    affine = np.diag([sign, 1.0, 1, 1])
    affine[0, 3] = -sign * 9.5
    image = Image(np.zeros((20, 20, 20)), affine)
    image.data[(image.grid.points()[:, 0] < 0).reshape(image.data.shape)] = 1
    axes = slices(View(np.array([[-9, 0, 0], [9, 18, 18]]), [[("y", 5.0)]]), Layer(image, limits=(0, 1))).axes[0]
    brightness = axes.images[0].get_array()[100, :, 0]
    places = {text.get_text(): int(text.get_position()[0]) for text in axes.texts}
    assert places["L"] < places["R"] and brightness[places["L"]] == 255 and brightness[places["R"]] == 0
