"""A planted field, by each route and in each orientation. Errors are in voxels of shift at the seeds."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_app.demo.fmap import at, bent
from bids_app.demo.heads import Head, build_model
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.fmap.measured import describe_phase
from bids_app.methods import register
from bids_app.methods.fmap.anatomical import from_anatomy
from bids_app.methods.fmap.distortion import Distortion
from bids_app.methods.fmap.phase import NoPhase, as_radians, from_phase
from bids_app.methods.fmap.placement import placed
from bids_app.methods.fmap.reversed import from_reversed
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from testbed.fmap import ECHOES, ORIENTED, READOUT, Scene, opposite, per_hertz, stored

TIMES = {"EchoTime1": ECHOES[0], "EchoTime2": ECHOES[1]}


@cache
def scene(peak=60.0, voxel=4):
    return Scene(Head.random(build_model(2, 0.36), np.random.default_rng(3)), voxel, peak)


def moved(degrees, mm):
    return Affine.rigid(np.radians(degrees), np.array(mm), scene().head.centre).matrix


def test_the_planted_field_moves_the_seeds_by_over_a_voxel_the_way_that_bids_has_it():
    own = scene()
    assert own.error(own.field.with_data(0 * own.field.data)) > 1
    even = own.field.with_data(np.full_like(own.field.data, 2 / READOUT))
    still, shifted = (bent(own.tissue, even, own.grid, "j", seconds).data for seconds in (0, READOUT))
    np.testing.assert_allclose(shifted[:, 4:-2], still[:, 2:-4], atol=0.1)


@pytest.mark.parametrize(("direction", "storage"), ORIENTED)
def test_a_reversed_pair(direction, storage):
    own, directions = scene(), (direction, opposite(direction))
    grid = stored(own.grid, *storage)
    images = [own.epi(way, grid, seed=seed) for seed, way in enumerate(directions)]
    matched = from_reversed(images, [per_hertz(grid, way) for way in directions])
    assert own.error(matched.field) < 0.1
    assert matched.after > 0.99 > matched.before and matched.folded == 0


def test_a_pair_between_which_the_head_moved():
    own = scene()
    images = [own.epi("j"), own.epi("j-", pose=moved([2, -1, 1.5], [0.8, 0, -0.6]), seed=1)]
    assert own.error(from_reversed(images, [per_hertz(own.grid, way) for way in ("j", "j-")]).field) < 0.1


def test_an_undistorted_pair_has_no_field():
    own = scene(peak=0.0)
    matched = from_reversed([own.epi("j"), own.epi("j-", seed=1)], [per_hertz(own.grid, way) for way in ("j", "j-")])
    assert READOUT * np.abs(at(matched.field, own.t1w.grid.points(own.mask), 1)).mean() < 0.05


def field_maps(kind, first, second):
    """The files of each kind, by their endings."""
    turns = np.angle(second.data * first.data.conj()) / (2 * np.pi)
    hertz, about = turns / (ECHOES[1] - ECHOES[0]), TIMES
    if kind == "phases":
        return {
            f"phase{n + 1}": (np.round((np.angle(own.data) / np.pi + 1) * 2047.5), {"EchoTime": ECHOES[n]})
            for n, own in enumerate((first, second))
        }
    if kind in ("Hz", "rad/s", "T"):
        return {"fieldmap": (hertz * {"Hz": 1, "rad/s": 2 * np.pi, "T": 1 / 42.577e6}[kind], {"Units": kind})}
    stored = {"radians": 2 * np.pi * turns, "signed": np.round(8190 * turns), "12 bits": np.round(4095 * (turns + 0.5))}
    return {"phasediff": ((stored | {"percent": 200 * turns})[kind], about)}


@pytest.mark.parametrize("has_magnitude", [True, False])
@pytest.mark.parametrize("kind", ["radians", "signed", "12 bits", "percent", "phases", "Hz", "rad/s", "T"])
def test_a_wrapped_field_map(tmp_path, kind, has_magnitude):
    own = scene()
    first, second = own.echoes(stored(own.grid, *ORIENTED[len(kind) % len(ORIENTED)][1]))
    files = field_maps(kind, first, second) | ({"magnitude1": (np.abs(first.data), {})} if has_magnitude else {})
    for suffix, (values, about) in files.items():
        write_file(tmp_path / f"sub-01/fmap/sub-01_{suffix}.nii.gz", first.with_data(values.astype(np.float32)))
        write_file(tmp_path / f"sub-01/fmap/sub-01_{suffix}.json", about)
    sources = [Dataset(tmp_path).source(path) for path in tmp_path.rglob("*.nii.gz")]
    measured, _ = describe_phase(sources, "header").read()
    assert own.field.data.max() * (ECHOES[1] - ECHOES[0]) > 0.6
    assert own.error(measured.field) < 0.1 and measured.wraps == 0
    assert np.abs(measured.field.data).max() < 1.5 * np.abs(own.field.data).max()  # past the head too


@given(st.floats(0.5, 5000), st.booleans(), st.integers(0, 99))
def test_a_phase_that_wraps_is_read_in_any_range(half, is_signed, seed):
    phase = np.random.default_rng(seed).uniform(-np.pi, np.pi, (20, 20, 20)).astype(np.float32)
    stored = (phase / np.pi + (not is_signed)) * np.float32(half)
    turned = np.exp(1j * (as_radians(stored) - phase))
    assert abs(turned.mean()) > 0.99  # but for an offset, which the tuning takes away


def test_a_phase_of_unknown_range_or_of_noise_is_refused():
    with pytest.raises(NoPhase, match="whole turn is unknown"):
        as_radians(np.linspace(-40.5, 70.2, 1000).reshape(10, 10, 10))
    noise = np.random.default_rng(0).uniform(-np.pi, np.pi, scene().grid.shape)
    with pytest.raises(NoPhase, match="nowhere"):
        from_phase(scene().epi("j").with_data(noise), 0.002, None)


@pytest.mark.slow
@pytest.mark.parametrize(("direction", "storage"), ORIENTED)
def test_a_fit_to_the_anatomy(direction, storage):
    """It falls short of the planted shift by up to an eighth."""
    own = scene(voxel=3)
    scan = own.epi(direction, stored(own.grid, *storage))
    fit = register.rigid(scan, own.t1w, own.mask)
    assert own.error(from_anatomy(scan, per_hertz(scan.grid, direction), own.t1w, own.mask, fit)) < 0.2


@pytest.mark.parametrize(("direction", "storage"), ORIENTED)
def test_a_volume_in_another_pose_is_restored_with_its_brightness(direction, storage):
    own, pose = scene(), moved([8, 5, -12], [1, -1, 1])
    grid = stored(own.grid, *storage)
    scan, plain = (bent(own.tissue, own.field, grid, direction, seconds, pose) for seconds in (READOUT, 0))
    brain = resample(own.t1w.with_data(own.mask), own.grid, order=0).data
    right, wrong, truth = (
        Distortion(own.field, sign * per_hertz(grid, direction)).undone(image, own.grid, pose).data[brain]
        for sign, image in ((1, scan), (0, scan), (0, plain))
    )
    assert np.std(right - truth) < 0.2 * np.std(wrong - truth)
    assert np.abs(right - truth).mean() < 0.02 * truth.mean()


def test_the_field_follows_a_head_that_moved_after_it_was_measured():
    own, pose = scene(), moved([6, -3, 5], [2, 3, -2])
    picture = resample(own.tissue, own.grid)
    distortion = placed(own.field, picture, own.epi("j", pose=pose), per_hertz(own.grid, "j"))
    assert own.error(distortion.field, pose) < 0.1 < own.error(own.field, pose)
