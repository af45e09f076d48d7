"""Seed connectivity: `python -m benchmarks.connectivity [motion] [resampling] [null] [tasks] [real] [memory]`."""

import sys
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage, signal

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.inputs.images import read_image, read_series
from bids_app.methods.connectivity.denoise import Denoiser, standardised, stop_band
from bids_app.methods.connectivity.nuisance import Design
from bids_app.methods.connectivity.regression import fit_seeds
from bids_app.methods.connectivity.responses import Model, in_percent
from bids_app.methods.connectivity.task import Task
from bids_app.methods.connectivity.temporal import polynomials
from bids_app.methods.image import Grid, Image
from bids_app.methods.motion import realign
from bids_app.methods.resample import resample, sample_moving
from bids_app.methods.transforms import Affine
from bids_app.outputs.formats import write_file
from bids_app.outputs.raw.dataset import add_files, raw_path
from testbed.connectivity import MOTOR_SEED, evoked, motor_coupling, one_sample, random_events

BOLD = DATA / "human/sub-01/func/sub-01_task-oneback_bold.nii.gz"
T1W = DATA / "human/sub-02/anat/sub-02_T1w.nii.gz"
SIZES = (0.1, 0.2, 0.5, 1, 2, 4)  # mm and degrees: the spread of each volume's parameters


def motion():
    """Volumes are moved by SciPy. Those made from a T1w owe nothing to interpolation at the size of their voxels."""
    series, head = read_series(BOLD), read_image(T1W).smoothed(3.0)
    mean = series.with_data(series.data.mean(axis=3))
    for name, source, grid in (("BOLD", mean, mean.grid), ("T1w at 3 mm", head, head.grid.with_spacing(3.0))):
        reference, volumes, truth = _moved(source, grid)
        points = grid.points(reference.data > reference.data.mean())
        realign(volumes[:1], reference)
        with cpu_time() as ours:
            found = realign(volumes, reference)
        theirs, by_ants = _ants(reference, volumes)
        for tool, fits in (("ours", found), ("ANTs", by_ants)):
            errors = [
                np.linalg.norm(a.pull(points) - b.pull(points), axis=1).mean() for a, b in zip(fits, truth, strict=True)
            ]
            show(f"motion, {name}: mean error of {tool}, mm", float(np.mean(errors)), f"worst volume {max(errors):.3f}")
        note = f"{ours.cpu_s / len(volumes):.3f} and {theirs.cpu_s / len(volumes):.2f} CPU s a volume, with set-up"
        show(f"motion, {name}: times faster than ANTs", theirs.cpu_s / ours.cpu_s, note)


def resampling():
    """Volumes of Tillman's size, at as many points as his mask has. Both include the prefilter."""
    rng, grid = np.random.default_rng(0), Grid((112, 112, 64), np.diag([2.0, 2, 2, 1]))
    volumes = rng.normal(1000, 100, (12, *grid.shape)).astype(np.float32)
    points = 2.0 * np.argwhere(np.ones((66, 72, 48))) + [45.3, 40.1, 15.7]
    moves = [Affine.rigid(rng.normal(0, 0.02, 3), rng.normal(size=3), points.mean(axis=0)) for _ in volumes]
    next(sample_moving(volumes, grid, moves, points, 5))
    with cpu_time() as ours:
        found = list(sample_moving(volumes, grid, moves, points, 5))
    voxels = [grid.to_voxels(move.pull(points)).T for move in moves]
    with cpu_time() as theirs:
        expected = [
            ndimage.map_coordinates(*pair, order=5, mode="mirror") for pair in zip(volumes, voxels, strict=True)
        ]
    note = f"{ours.cpu_s / len(volumes):.3f} and {theirs.cpu_s / len(volumes):.3f} CPU s a volume"
    show("resampling: times faster than SciPy", theirs.cpu_s / ours.cpu_s, note)
    show(
        "resampling: largest difference over the mean signal", float(np.abs(np.subtract(found, expected)).max() / 1000)
    )


def null(studies=2000):
    rng = np.random.default_rng(0)
    denoiser = Denoiser.design(polynomials(400, 5), stop_band(400, 1.4, 0.009, 0.1), np.ones(400, bool))
    clean = denoiser.apply(signal.lfilter([1], [1, -0.5], rng.normal(size=(400, 20_020)), axis=0).astype(np.float32))
    fits = fit_seeds(standardised(clean[:, :20].astype(float)), clean[:, 20:], denoiser)
    show("one run of unrelated noise: share of |t| > 1.96, %", 100 * float(np.mean([abs(f.t) > 1.96 for f in fits])))
    for name, sigma in (("independent", 1e-3), ("smooth", 1.5)):
        maps = (ndimage.gaussian_filter1d(rng.normal(size=(18, 2000)), sigma) for _ in range(studies))
        errors = sum(one_sample(study).significant(0.05).any() for study in maps)
        show(f"{studies} null studies, {name} voxels: family-wise error of Šidák, %", 100 * errors / studies)


def tasks(runs=100):
    """Made-up events on the real run's voxels, whose noise is not of our making."""
    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import run_glm

    data, rng = read_series(BOLD).data[..., 3:], np.random.default_rng(0)
    voxels = data[data.mean(axis=3) > 2 * data.mean()].T.astype(float)
    times, kept, drift = 2.0 * np.arange(len(voxels)), np.ones(len(voxels), bool), polynomials(len(voxels), 5)
    rest, threat, found = Design(drift, stop_band(len(times), 2.0, 0.009, 0.1), kept, 0), {"t": {"threat": 1.0}}, []
    for number in range(runs):
        events = random_events(rng, times[-1], (2.0, 6.0, 12.0, 24.0)[number % 4])
        noise, task = voxels[:, rng.choice(voxels.shape[1], 400)], Task(events, times, False)
        model, response = Model(task.responses, drift, kept), evoked(events.query("trial_type == 'threat'"), times)
        design = np.hstack([task.responses[["threat", "safe"]], drift])
        peer = compute_contrast(*run_glm(in_percent(noise), design), np.eye(design.shape[1])[0]).p_value()
        ours = model.fit(noise, threat)["t"].test.p
        planted = model.fit(noise * (1 + response[:, None] / 100), threat)["t"].effect
        cued = np.outer(response / response.std(), np.ones(400)) + standardised(rest.denoiser().matrix @ noise)
        ways = (rest, rest.with_task(task.ways_to_remove(), 15)[0])
        clean = [standardised(way.denoiser().matrix @ own) for way, own in ((rest, noise), *((w, cued) for w in ways))]
        r = [np.mean([np.corrcoef(own[:, n : n + 2].T)[0, 1] for n in range(0, 400, 2)]) for own in clean]
        found.append([100 * np.mean(ours < 0.05), 100 * np.mean(abs(peer - 0.5) > 0.475), planted.mean(), *r])
    ours, peer, planted, *r = map(float, np.mean(found, axis=0))
    show("unrelated events: share with p < 0.05, %", ours, f"{peer:.1f} by nilearn's AR(1) with the same design")
    show("a planted response of 1%: mean estimate", planted)
    show("r of voxels that share a cue", r[2], f"{r[1]:.2f} with responses kept, {r[0]:.2f} without the cue")


def real(out=None):
    with tempfile.TemporaryDirectory() as folder:
        eacsuite(DATA / "human", out or folder, "participant", "--nprocs", "1", *MOTOR_SEED)
        motor, elsewhere = motor_coupling(Path(out or folder))
    show("left motor seed: mean Fisher z in the right motor cortex", motor, f"{elsewhere:.2f} elsewhere on the right")


def memory(out=None, count=404):
    """The real run, brought to Tillman's 112 × 112 × 64 voxels of 2 mm, and repeated with fresh noise."""
    series, rng = read_series(BOLD), np.random.default_rng(0)
    grid = Grid((112, 112, 64), np.diag([2.0, 2, 2, 1]))
    grid.affine[:3, 3] = series.grid.points().mean(axis=0) - grid.points().mean(axis=0)
    some = [resample(series.with_data(series.data[..., index]), grid).data for index in range(10, 50)]
    data = np.empty((*grid.shape, count), np.int16, order="F")
    for index in range(count):
        data[..., index] = 2000 / some[0].max() * some[index % len(some)] + 10 * rng.random(grid.shape, np.float32)
    metadata = {"TaskName": "rest", "RepetitionTime": 1.4, "SliceTiming": (np.arange(64) % 16 * 1.4 / 16).tolist()}
    with tempfile.TemporaryDirectory() as folder:
        bids, anatomy = Path(folder, "bids"), "sub-01/anat/sub-01_T1w.nii.gz"
        files = {"bold.nii.gz": Image(data, grid.affine), "bold.json": metadata}
        paths = {raw_path(bids, "func", {"sub": "01", "task": "rest"}, key): value for key, value in files.items()}
        add_files(bids, "01", paths | {bids / anatomy: (DATA / "human" / anatomy).read_bytes()}, "homo sapiens")
        for kind in ("rest", "task"):
            command = (bids, Path(out or folder, kind), "participant", "--nprocs", "1", "--skip-bids-validation")
            eacsuite(*command, "--analyses", "anat")
            cost = eacsuite(*command)
            show(f"{count} volumes of {kind}, after the anatomy: peak GB", cost.peak_gb, f"{cost.cpu_s:.0f} CPU s")
            write_file(bids / "sub-01/func/sub-01_task-rest_events.tsv", random_events(rng, 1.4 * count))


def _moved(source, grid):
    rng, points = np.random.default_rng(0), grid.points()
    coefficients = ndimage.spline_filter(source.data, 3, output=np.float32)
    sigma = source.data[source.data > source.data.mean()].mean() / 50

    def acquire(move):
        voxels = source.grid.to_voxels(move.inverse().pull(points)).T
        clean = ndimage.map_coordinates(coefficients, voxels, order=3, mode="mirror", prefilter=False)
        return (clean + rng.normal(0, sigma, len(clean))).reshape(grid.shape).astype(np.float32)

    truth = [Affine.rigid(np.radians(rng.normal(0, s, 3)), rng.normal(0, s, 3), points.mean(axis=0)) for s in SIZES]
    return Image(acquire(Affine(np.eye(4))), grid.affine), [acquire(move) for move in truth], truth


def _ants(reference, volumes):
    import ants

    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / name) for name in ("fixed.nii", "series.nii")]
        for path, data in zip(paths, (reference.data, np.stack(volumes, axis=3)), strict=True):
            nib.Nifti1Image(data, reference.affine).to_filename(path)
        fixed, series = map(ants.image_read, paths)
        with cpu_time() as cost:
            result = ants.motion_correction(series, fixed, outprefix=f"{folder}/")
        return cost, [_from_ants(ants.read_transform(files[0])) for files in result["motion_parameters"]]


def _from_ants(transform):
    linear, shift, centre = transform.parameters[:9].reshape(3, 3), transform.parameters[9:], transform.fixed_parameters
    flip = np.diag([-1.0, -1, 1, 1])
    return Affine(flip @ nib.affines.from_matvec(linear, shift + centre - linear @ centre) @ flip)


if __name__ == "__main__":
    for part in (motion, resampling, null, tasks, real, memory):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
