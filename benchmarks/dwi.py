"""Diffusion: accuracy, speed beside dipy, and memory. `python -m benchmarks.dwi [motion fit real protocol]`"""

import logging
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from dipy.align import motion_correction
from dipy.core.gradients import gradient_table
from dipy.reconst.dti import TensorModel

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.demo import dwi as phantom
from bids_app.inputs.dataset import Dataset
from bids_app.inputs.dwi.scans import describe_run, describe_scan
from bids_app.methods.dwi.artefacts import find_artefacts
from bids_app.methods.dwi.mask import brain_mask
from bids_app.methods.dwi.motion import correct_motion
from bids_app.methods.dwi.tensors import fit_tensors, tensor_maps, warp_tensors
from testbed.command import results
from testbed.dwi import GRID, MASK, PHANTOM, as_series, degrees_between, pose_error, tensors_of, write_template


def motion():
    """1 b0 and 12 directions, moved by 1 mm and 2° (SD) with 2% eddy strain, at SNR 30. dipy has its defaults."""
    rng, table, points = np.random.default_rng(0), phantom.protocol(12), GRID.points(MASK.data)
    moves, eddy = phantom.random_motion(len(table), 1, 2, rng), phantom.eddy_currents(table)
    scan, planted = phantom.with_noise(PHANTOM.scan(GRID, table, moves, eddy), 30, rng), (eddy @ moves)[1:]
    correct_motion(as_series(scan, table)[np.arange(3)])  # loads the compiled kernel
    with cpu_time() as ours:
        series = correct_motion(as_series(scan, table))
        series.at(GRID.points())
    with cpu_time() as theirs, warnings.catch_warnings(action="ignore"):
        _, matrices = motion_correction(scan.data, gradient_table(table.bvals, bvecs=table.directions), GRID.affine)
    show("phantom: error before correction, mm", pose_error([np.eye(4)] * len(planted), planted, points))
    show("phantom: error after ours, mm", pose_error([volume.pose for volume in series][1:], planted, points))
    show("phantom: error after dipy's, mm", pose_error(np.moveaxis(matrices, -1, 0)[1:], planted, points))
    show(
        "phantom: CPU s of ours", ours.cpu_s, f"dipy: {theirs.cpu_s:.1f}, {theirs.cpu_s / ours.cpu_s:.0f} times as long"
    )
    still = as_series(phantom.with_noise(PHANTOM.scan(GRID, table), 30, rng), table)
    for state, scans in (("still", still), ("moved", as_series(scan, table)), ("moved and corrected", series)):
        fa = tensor_maps(tensors_of(scans))["fa"].data
        errors = [fa[PHANTOM.core(name, GRID)].mean() - 0.7 for name in phantom.BUNDLES]
        show(f"phantom, {state}: largest error of a bundle's mean FA", float(max(errors, key=abs)))


def fit():
    table = phantom.protocol(60)
    signal = phantom.with_noise(PHANTOM.scan(GRID, table), 30, np.random.default_rng(0)).data[MASK.data]
    with cpu_time() as ours:
        fit_tensors(signal.T, table)
    with cpu_time() as theirs:
        TensorModel(gradient_table(table.bvals, bvecs=table.directions), fit_method="WLS").fit(signal)
    show("tensor fit: dipy's CPU time over ours", theirs.cpu_s / ours.cpu_s)


def real():
    """The two real scans, corrected and fitted on their own; then dropout planted in one of them."""
    dataset, fits = Dataset(DATA / "dwi"), {}
    for source in dataset.find("dwi", "dwi"):
        raw = describe_scan([describe_run(dataset, source)]).read()
        with cpu_time() as cost:
            series = correct_motion(raw)
        mask = brain_mask(series[series.gradients.is_b0].mean(), series[~series.gradients.is_b0].mean())
        fits[source.entities["acq"]] = tensors_of(series, mask)
        dropped = find_artefacts(series, mask).is_bad.sum()
        show(f"real, {source.entities['acq']}: CPU s of the correction", cost.cpu_s, f"{dropped} volumes dropped")
    one, other = tensor_maps(fits["straight"]), tensor_maps(warp_tensors(fits["oblique"], fits["straight"].grid, []))
    fibres = (one["fa"].data > 0.5) & (other["fa"].data > 0)
    angles = degrees_between(one["v1"].data[fibres], other["v1"].data[fibres])
    show("real: median angle between the scans where FA > 0.5, degrees", float(np.median(angles)), "not coregistered")
    planted = {2: 8, 7: 14, 11: 20, 18: 26}
    for volume, z in planted.items():
        series.volumes[volume].image.data[:, :, z] *= 0.75
    found = set(np.flatnonzero(find_artefacts(series, mask).is_bad).tolist())
    show(
        "real: of 4 planted slices with 25% less signal, found",
        len(found & set(planted)),
        f"{len(found - set(planted))} false",
    )


def protocol():
    """Shi's 64×64×40 voxels of 1.3 mm, 61 volumes × 12 averages, through the command."""
    rng, table, grid = np.random.default_rng(0), phantom.protocol(60), phantom.centred_grid((64, 64, 40), 1.3)
    clean = phantom.Phantom(size=1.08).scan(grid, table)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        for run in range(1, 13):
            scan = phantom.with_noise(clean, 20, rng)
            phantom.write_scan(
                root / "bids", {"sub": "01", "run": str(run)}, scan.with_data(scan.data.astype(np.int16)), table
            )
        options = ["--template", write_template(root / "tpl-Phantom"), "--nprocs", "1", "--skip-bids-validation"]
        cost = eacsuite(root / "bids", root / "out", "participant", "--preset", "paper", *options)
        dropped = results(root / "out").read("dwi_volumes")["dropped"].sum()
    show("paper's protocol and preset: peak memory, GB", cost.peak_gb, f"{dropped} of 732 clean volumes dropped")
    show("paper's protocol and preset: CPU s", cost.cpu_s)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # dipy reports on every volume
    parts = {part.__name__: part for part in (motion, fit, real, protocol)}
    for name in sys.argv[1:] or parts:
        parts[name]()
