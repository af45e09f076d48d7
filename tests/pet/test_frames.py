"""From frames to the static image: weights, decay, windows and motion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from bids_app.demo import pet
from bids_app.methods.image import Image
from bids_app.methods.pet import frames
from bids_app.methods.transforms import Affine
from bids_app.report.pet import participant_blocks
from bids_app.steps.maps import visit_mean
from testbed.pet import flags, uptake

DURATIONS = np.array([10.0, 50, 1740])


def static(results):
    return results.read("pet_static").data


def test_3d_one_frame_and_uneven_frames_give_the_same(scanner):
    """The header's time step, 2.5 s, contradicts every sidecar."""
    hot, plain = (scanner.scan({"Ce": gain}).data[..., 0] for gain in (4, 1))
    series = scanner.scan().with_data(np.stack([0.2 * hot, 0.7 * hot, plain], axis=-1))
    mean = series.with_data(series.data @ DURATIONS / DURATIONS.sum())
    expected = uptake(scanner.analyse(mean))
    assert list(uptake(scanner.analyse(mean.with_data(mean.data[..., None])))) == list(expected)
    results = scanner.analyse(series, pet.sidecar(DURATIONS))
    np.testing.assert_allclose(uptake(results), expected, rtol=1e-4)
    assert not flags(results)


def test_frames_not_corrected_for_decay_give_the_same_suv(scanner):
    image, durations = scanner.scan(), [600, 3000]
    left = [integrate.quad(lambda t: 0.5 ** (t / 6586.2), a, b)[0] / (b - a) for a, b in ((1800, 2400), (2400, 5400))]
    expected = uptake(scanner.analyse(image), "suv")
    sidecar = pet.sidecar(durations) | {"ImageDecayCorrected": False}
    found = scanner.analyse(image.with_data(image.data * left), sidecar, motion_correction=False)
    np.testing.assert_allclose(uptake(found, "suv"), expected, rtol=1e-5)


def test_a_window_takes_parts_of_frames(scanner):
    image = scanner.scan()
    series, sidecar = image.with_data(image.data * [1, 2, 4]), pet.sidecar([600] * 3, start=0)
    results = scanner.analyse(series, sidecar, window=(900, 2400), motion_correction=False)
    assert np.nansum(static(results)) == pytest.approx(image.data.sum() * (2 * 300 + 4 * 600) / 900, rel=1e-4)
    assert "only 60% of pet.window" in flags(results)
    assert "meant minutes" in flags(scanner.analyse(series, sidecar, window=(10, 30)))
    assert "runs from 0 to 1800 s" in scanner.analyse(series, sidecar, window=(3000, 4000)).records[0].reason


def test_a_lost_frame_is_left_out_and_a_blank_scan_refused(scanner):
    image, sidecar = scanner.scan(), pet.sidecar([600] * 3)
    results = scanner.analyse(image.with_data(image.data * [1, 0, 1]), sidecar, motion_correction=False)
    assert np.nansum(static(results)) == pytest.approx(image.data.sum(), rel=1e-4)
    assert "frames 2 are blank" in results.records[0].warnings[0]
    (record,) = scanner.analyse(image.with_data(image.data * 0)).records
    assert record.bad_input and "no activity" in record.reason


def test_motion_is_recovered_and_a_frame_of_noise_is_not_fitted(scanner):
    centre, rng = scanner.to_pet.inverse().pull(scanner.head.centre), np.random.default_rng(0)
    moves = [Affine.rigid(rng.uniform(-0.1, 0.1, 3), rng.uniform(-6, 6, 3), centre) for _ in range(2)]
    motion, durations = [moves[0], moves[0], pet.STILL, pet.STILL, pet.STILL, moves[1]], [5, 200, 300, 300, 300, 400]
    series = scanner.scan(durations=durations, motion=motion)
    series.data[..., 0] = rng.poisson(0.3, series.data.shape[:3])
    slab = series.with_data(series.data.copy())
    slab.data[:, :, :18] = np.nan  # a field of view that cuts through the brain
    in_slab, _ = frames.estimate_motion(slab, np.array(durations, float))
    found, fitted = frames.estimate_motion(series, np.array(durations, float))
    points = frames.head_points(series)
    errors = [
        np.linalg.norm(true.pull(f.pull(points)) - points, axis=1).mean() for f, true in zip(found, motion, strict=True)
    ]
    assert max(errors) < 0.1 and list(fitted) == [False] + [True] * 5
    assert np.linalg.norm(in_slab[-1].pull(points) - found[-1].pull(points), axis=1).mean() < 0.3
    expected = uptake(scanner.analyse(scanner.scan()))
    results = scanner.analyse(series, pet.sidecar(durations))
    np.testing.assert_allclose(uptake(results), expected, atol=0.04)
    assert next(participant_blocks(results)).title.startswith("Frames")


@given(st.lists(st.floats(1, 1000), min_size=3, max_size=6), st.integers(0, 99))
def test_a_voxel_missing_from_one_frame_keeps_its_place_in_the_time_course(weights, seed):
    rng, weights = np.random.default_rng(seed), np.array(weights)
    data = rng.uniform(1, 2, (12, 12, 12, 1)) * rng.uniform(0.1, 10, len(weights))
    expected = data @ weights / weights.sum()
    data[0, 0, 0, weights.argmin()] = np.nan
    np.testing.assert_allclose(frames.average(Image(data, np.eye(4)), weights).data, expected, rtol=2e-3)


def test_runs_weigh_by_their_durations(scanner):
    short = scanner.analyse(scanner.scan({"Ce": 4}), pet.sidecar([120]), sub="02")
    long = scanner.analyse(scanner.scan(), pet.sidecar([1800]), sub="03")
    assert [set(run.measures()["weight"]) for run in (short, long)] == [{120}, {1800}]
    maps = [run.one("pet_scaled") for run in (short, long)]
    expected = (maps[0].read().data + 15 * maps[1].read().data) / 16
    np.testing.assert_allclose(visit_mean(maps, maps[0].read().grid).data, expected, atol=1e-5)


def test_closing_frames_of_noise_are_left_out_and_uptake_that_never_rises_is_flagged(scanner):
    series = scanner.scan(durations=[300] * 4)
    series.data[..., 2:] = 0.002 * series.data.max() * np.random.default_rng(0).random(series.data[..., 2:].shape)
    results = scanner.analyse(series, pet.sidecar([300] * 4, start=0), motion_correction=False)
    assert list(results.read("pet_frames")["frame"]) == [1, 2] and "uptake never rises" in flags(results)
