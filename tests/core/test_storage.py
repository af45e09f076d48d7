"""Integers that wrapped, and volumes without signal."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bids_app.errors import InputError
from bids_app.inputs.images import read_image
from bids_app.methods.storage import count_with_signal, signal_levels

RNG = np.random.default_rng(0)
RADIUS = np.linalg.norm(np.indices((30, 30, 30)) - 14.5, axis=0)
NOISE = RNG.normal(size=RADIUS.shape)
HEAD = ndimage.gaussian_filter((RADIUS < 10) * 1.0, 1) * (1 + ndimage.gaussian_filter(NOISE, 2)) + 0.01 * abs(NOISE)
HEAD /= HEAD.max()


def read(folder, values, **options):
    nib.save(nib.Nifti1Image(values, np.eye(4), **options), folder / "image.nii")
    return read_image(folder / "image.nii").data


@pytest.mark.parametrize("top", [33_500, 40_000, 65_535, 70_000])
@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_values_that_wrapped_are_restored(tmp_path, caplog, top, dtype):
    unsigned = np.minimum(top * HEAD, 65_535).round().astype(np.uint16)
    np.testing.assert_array_equal(read(tmp_path, unsigned.view(np.int16).astype(dtype)), unsigned)
    assert "wrapped" in caplog.text


def test_negative_values_that_lost_their_signs_are_restored(tmp_path):
    signed = (9000 * HEAD + 50 * NOISE).astype(np.int16)
    np.testing.assert_array_equal(read(tmp_path, signed.view(np.uint16)), signed)


def test_wrapped_values_of_an_unknown_scale_are_refused(tmp_path):
    with pytest.raises(InputError, match="wrapped"):
        read(tmp_path, (45_000 * HEAD).astype(np.uint16).view(np.int16) * np.float32(0.37))


SOUND = {
    "back projection": 30_000 * HEAD + 500 * NOISE,
    "a fill of the lowest value": np.where(RADIUS < 16, 30_000 * HEAD + 300 * NOISE, -32_768),
    "a fill alone": np.where(RADIUS < 16, 30_000 * HEAD, -32_768),
    "an offset that was not stored": 65_000 * HEAD - 32_768,
    "a difference": 32_767 * NOISE / abs(NOISE).max(),
}


@pytest.mark.parametrize("values", SOUND.values(), ids=SOUND)
def test_values_that_are_truly_negative_stay(tmp_path, caplog, values):
    for stored in (values.astype(np.int16), (values / 7).astype(np.float32)):
        np.testing.assert_array_equal(read(tmp_path, stored), stored)
    assert not caplog.text


def test_an_image_scaled_to_the_whole_range_stays(tmp_path, caplog):
    np.testing.assert_allclose(read(tmp_path, HEAD, dtype=np.int16), HEAD, atol=1e-4)
    np.testing.assert_array_equal(read(tmp_path, top := (65_535 * HEAD).astype(np.uint16)), top)
    assert not caplog.text


@given(st.integers(3, 12), st.integers(0, 5), st.sampled_from([0, 0.02, 0.1]))
def test_noise_that_closes_a_series_is_counted_and_bright_first_volumes_are_not(signal, blank, noise):
    volumes = [1.5 * HEAD, *[HEAD] * signal, *[0 * HEAD] * blank]
    assert count_with_signal(signal_levels(np.hypot(volume, noise * NOISE) for volume in volumes)) == signal + 1
