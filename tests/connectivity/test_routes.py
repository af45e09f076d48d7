"""The other ways to a seed map: with the paper's settings, and with the optional steps."""

import numpy as np
import pytest

from bids_app.demo.connectivity import FOLLOWING, mean_in
from bids_app.demo.heads import build_model
from bids_app.methods.connectivity import boundary
from bids_app.methods.transforms import Affine
from testbed.command import results
from testbed.connectivity import add_run, coarse, simulate
from testbed.imaging import VOXEL, Lab

PAPER = ("despike=before", "filtering=sequential", "tissue_masks=template", "dummy_scans=3")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("routes"))
    lab.add_t1w()
    scan = simulate(lab, volumes=240)
    add_run(lab, scan.image, scan.metadata)
    return lab


def mapped(lab, *settings):
    options = [word for each in ("one_sided=false", *settings) for word in ("--set", f"connectivity.{each}")]
    assert lab.run(*coarse(lab), *options, pages=False) == 0
    return results(lab.out)


def assert_on_its_side(found, lab):
    effect = found.read("seed_map", seed="Ce", stat="effect")
    assert mean_in(effect, lab.model, "motor_L") == pytest.approx(FOLLOWING, abs=0.2)
    assert abs(mean_in(effect, lab.model, "motor_R")) < 0.2


@pytest.mark.slow
def test_the_papers_order_of_steps(lab):
    assert_on_its_side(mapped(lab, *PAPER), lab)


@pytest.mark.slow
def test_the_global_signal_is_removed_on_request(lab):
    found = mapped(lab, "global_signal=true")
    assert abs(found.read("seed_series")["Ce"].corr(found.read("bold_confounds")["global_signal"])) < 1e-4
    assert mean_in(found.read("seed_map", seed="Ce", stat="effect"), lab.model, "motor_L") < FOLLOWING - 0.2


@pytest.mark.slow
def test_censoring_and_smoothing(lab):
    found = mapped(lab, "censor=0.24", "fwhm=5")
    assert_on_its_side(found, lab)
    moved = found.read("bold_confounds")["framewise_displacement"][4:] > 0.24
    assert moved.any() and found.read("seed_series")["Ce"][4:].isna().equals(moved)


@pytest.mark.parametrize(("white", "is_used"), [(700, True), (900, False)])
def test_the_boundary_fit_is_used_only_where_there_is_a_boundary(white, is_used):
    tissues, t1w = (model := build_model(VOXEL, 1.0)).tissues, model.t1w
    bold = t1w.with_data(900 - (900 - white) * tissues["WM"].data)
    start = Affine.rigid(np.zeros(3), np.array([1.5, -1, 1]))
    refined = boundary.refine(bold, start, t1w, tissues["WM"], tissues["GM"], 1.0)
    assert (refined.objection is None) == is_used
    error = np.linalg.norm(refined.transform.pull(np.zeros((1, 3))))
    assert error < 0.5 if is_used else "too little contrast" in refined.objection
