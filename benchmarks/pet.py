"""Accuracy of the PET steps: `python -m benchmarks.pet [coregistration [OUT_DIR]] [simulation]`.

OUT_DIR may already hold the anatomy of the reference dataset `human`, which otherwise takes minutes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.demo import pet
from bids_app.inputs.images import read_image
from bids_app.methods.image import Image
from bids_app.methods.pet import frames
from bids_app.methods.pet.uptake import tissue_fit, to_anatomy
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine
from bids_app.steps.anat.results import Anatomy
from testbed.command import results
from testbed.imaging import SCALES
from testbed.pet import Scanner, error_mm, uptake

SUBJECTS, STARTS = ("02", "03"), 8


def further(rng, centre):
    """25° about a random axis, and 100 mm in a random direction."""
    axis, direction = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    angles = Rotation.from_rotvec(np.radians(25) * axis).as_euler("xyz")
    return Affine.rigid(angles, 100 * direction, centre).matrix


def coregistration(out):
    if not all(any(out.glob(f"sub-{subject}/pet/*_xfm.txt")) for subject in SUBJECTS):
        eacsuite(DATA / "human", out, "participant", "--participant-label", *SUBJECTS, "--analyses", "pet")
    images = {s: read_image(DATA / f"human/sub-{s}/pet/sub-{s}_trc-FDG_pet.nii.gz") for s in SUBJECTS}
    for subject, other in zip(SUBJECTS, SUBJECTS[::-1], strict=True):
        found, image, rng = results(out).only(subject=subject), images[subject], np.random.default_rng(0)
        anatomy, truth = Anatomy(found), np.loadtxt(DATA / f"reference/human/sub-{subject}_T1w-to-pet.txt")
        brain, mask = anatomy.brain, anatomy.brain.with_data(anatomy.mask)
        show(f"sub-{subject}: mean error in the brain, mm", error_mm(found.read("pet_to_t1w"), truth, anatomy))
        inside = resample(mask, image.grid, [Affine(truth).inverse()], order=0).data
        for name, scan in (("whole", image), ("brain-only", image.with_data(image.data * inside).cropped(inside))):
            moves = [further(rng, scan.grid.points().mean(axis=0)) for _ in range(STARTS)]
            with cpu_time() as cost:
                fits = [to_anatomy(Image(scan.data, move @ scan.affine), brain, anatomy.mask) for move in moves]
            worst = max(error_mm(fit, move @ truth, anatomy) for fit, move in zip(fits, moves, strict=True))
            show(
                f"  {name} PET, worst of {STARTS} starts 25° and 100 mm further, mm",
                worst,
                f"{cost.cpu_s / STARTS:.1f} CPU s each",
            )
        shifted = Affine(truth @ Affine.rigid(np.zeros(3), np.array([0, 4.0, 0])).matrix)
        cases = {"aligned": (image, found.read("pet_to_t1w")), "4 mm off": (image, shifted)}
        cases["another person's PET"] = images[other], to_anatomy(images[other], brain, anatomy.mask)
        for name, (scan, to_t1w) in cases.items():
            show(f"  fit, {name}", tissue_fit(scan, to_t1w, anatomy.tissues.values(), mask))


def simulation(root):
    gains = {"amygdala": 0.8, "Ce_L": 1.6, "Ce_R": 1.0, "BST_L": 1.3, "BST_R": 0.7}
    for species, scale in SCALES.items():
        scanner, rng = Scanner(root / species, scale, voxel=2), np.random.default_rng(0)
        centre = scanner.to_pet.inverse().pull(scanner.head.centre)
        moves = [Affine.rigid(rng.uniform(-0.07, 0.07, 3), scale * rng.uniform(-5, 5, 3), centre) for _ in range(3)]
        motion, durations = [pet.STILL, pet.STILL, *moves], np.array([600.0, 600, 60, 300, 300])
        series = scanner.scan(durations=durations, motion=motion, psf=5)
        found, points = frames.estimate_motion(series, durations)[0], frames.head_points(series)
        errors = [
            np.linalg.norm(m.pull(f.pull(points)) - points, axis=1).mean() for f, m in zip(found, motion, strict=True)
        ]
        show(f"{species}: largest error of a frame's motion, mm", max(errors))
        image = scanner.scan(gains, psf=6)
        for told in (6, 5):
            analysed = scanner.analyse(image, fit=True, psf_fwhm=told * scale)
            in_grey = analysed.one("pet_uptake").metadata["ReferenceMean"] / pet.BECQUERELS["GM"]
            for column in ("mean", "pvc") if told == 6 else ("pvc",):
                error = np.abs(uptake(analysed, column)[list(gains)] * in_grey / list(gains.values()) - 1)[1:].max()
                show(
                    f"{species}: largest error in Ce and BST, {column}, psf_fwhm {told / 6:.0%} of the true, %",
                    100 * error,
                )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["coregistration", "simulation"]
    with tempfile.TemporaryDirectory() as folder:
        if "coregistration" in parts:
            coregistration(Path(next((p for p in parts if p not in ("coregistration", "simulation")), f"{folder}/out")))
        if "simulation" in parts:
            simulation(Path(folder))
