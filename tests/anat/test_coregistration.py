"""The check of a scan's fit to the anatomy: on a simulated head, and on real ones with fits broken on purpose."""

from functools import partial

import numpy as np
import pytest

from bids_app.inputs.images import ORIENTATIONS, read_image
from bids_app.methods.pet.uptake import to_anatomy
from bids_app.methods.register import ANY_POSTURE
from bids_app.steps.anat.coregistration import DISTORTED, RIGID, Coregistration
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.fmap.correct import first_fit
from testbed.command import results, run
from testbed.connectivity import MOTOR_SEED
from testbed.heads import displaced, gap_mm, turned, verdict
from testbed.pet import Scanner


def pet_on(anatomy, scan):
    return Coregistration.of(scan, anatomy.interior, partial(to_anatomy, scan, anatomy.brain, anatomy.mask))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    scanner = Scanner(tmp_path_factory.mktemp("pet"))
    anatomy, scan = Anatomy(scanner.anat), scanner.scan()
    return anatomy, pet_on(anatomy, scan.with_data(scan.data.reshape(scan.grid.shape)))


@pytest.mark.parametrize("seed", range(4))
def test_a_shift_in_any_direction_is_measured_and_fails(simulated, seed):
    (anatomy, good), way = simulated, np.random.default_rng(seed).normal(size=3)
    broken = displaced(good, anatomy, shift=8 * way / np.linalg.norm(way))
    assert broken.agreement.offset == pytest.approx(8, abs=1.5)
    assert (verdict(good, RIGID), verdict(broken, DISTORTED), verdict(broken, None)) == ("passes", "fails", "flagged")


def test_noise_and_a_scan_out_of_view_fail(simulated):
    anatomy, good = simulated
    noise = good.scan.with_data(np.random.default_rng(0).normal(10, 1, good.scan.grid.shape))
    assert verdict(good._replace(scan=noise).refined(good.fit), RIGID) == "fails"
    assert verdict(displaced(good, anatomy, shift=(500, 0, 0)), RIGID) == "fails"


def test_turned_axes_are_turned_back_and_flagged(simulated):
    anatomy, good = simulated
    turn = ANY_POSTURE[1]  # by 180°
    found = pet_on(anatomy, turned(good.scan, turn))
    assert gap_mm(found.fit, good.fit, anatomy, turn) < 1 and verdict(found, RIGID) == "flagged"


@pytest.mark.realdata
def test_a_real_heads_pet_passes_but_not_a_shifted_one_or_another_persons(data, real_out):
    assert run(data / "human", real_out("human"), "participant", "--participant-label", "02", "--analyses", "pet") == 0
    anatomy = Anatomy(results(real_out("human")).only("anat", subject="02"))
    own, other = (pet_on(anatomy, read_image(next(data.glob(f"human/sub-{s}/pet/*.nii.gz")))) for s in ("02", "03"))
    assert verdict(own, RIGID) == "passes" and verdict(other, RIGID) == "fails"
    assert [verdict(displaced(own, anatomy, shift), RIGID) for shift in 8 * np.eye(3)] == ["fails"] * 3


@pytest.mark.realdata
def test_a_real_run_with_sphinx_axes_is_turned_back(data, real_out):
    options = *MOTOR_SEED, "--set", "connectivity.save_series=true"
    assert run(data / "human", real_out("human"), "participant", *options) == 0
    found, sphinx = results(real_out("human")).only(subject="01"), ORIENTATIONS["sphinx"][:3, :3]
    anatomy, fit = Anatomy(found), found.read("bold_to_anatomy")
    placed = first_fit(turned(found.read("bold_reference"), sphinx), "func", anatomy, 0)
    assert gap_mm(placed.fit, fit, anatomy, sphinx) < 2.5 and verdict(placed, DISTORTED) == "flagged"
    assert verdict(displaced(placed, anatomy, shift=(0, 8, 0)), DISTORTED) == "fails"
