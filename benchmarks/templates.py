"""Study templates: `python -m benchmarks.templates [recovery] [ages] [ants] [--voxel MM] [--keep DIR]`."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.inputs.images import read_header, read_image
from bids_app.inputs.templates.store import standard_template
from bids_app.methods import register
from bids_app.methods.image import Image
from bids_app.methods.resample import resample
from bids_app.methods.templates import building
from bids_app.methods.transforms import Affine, Warp
from bids_app.outputs.formats import read_file, write_file
from testbed.command import make_dataset
from testbed.phantom import smooth_warp

OPTIONS = ("--nprocs", "1", "--skip-bids-validation", "--analyses", "anat")
STUDY = ("--set", "anat.study_template=true")
SCANS, WARP_MM = 5, 1.2
AGES = ("m04", "m06", "m11", "m21")
GROUPS = {"amygdala": (18, 54), "subcortex": (10, 11, 12, 13, 17, 49, 50, 51, 52, 53), "cortex": (3, 42)}


def recovery(root, anchor):
    """Deform INIA19, which is not the anchor, by warps whose mean is zero; add a pose, a gain and noise."""
    truth = read_image(DATA / "macaque" / "sub-inia19" / "anat" / "sub-inia19_T1w.nii.gz")
    truth = coarsened(truth.cropped(truth.data > 0, margin=8), read_header(anchor).grid.spacing[0])
    bids, out, rng = root / "simulated", root / "simulated-out", np.random.default_rng(0)
    make_dataset(bids, "macaca mulatta", [str(n) for n in range(SCANS)])
    fields = np.array([smooth_warp(n, WARP_MM, truth.grid, width_mm=6).field.data for n in range(SCANS)], np.float32)
    for number, field in enumerate(fields - fields.mean(axis=0)):
        pose = Affine.rigid(rng.normal(0, 0.06, 3), rng.normal(0, 1, 3), truth.grid.points(truth.data > 0).mean(axis=0))
        scan = resample(truth, truth.grid, [Warp(truth.with_data(field)), pose]).data
        noisy = np.abs(scan + rng.normal(0, 0.03 * truth.data[truth.data > 0].mean(), scan.shape)) * (scan > 0)
        path = bids / f"sub-{number}" / "anat" / f"sub-{number}_T1w.nii.gz"
        write_file(path, truth.with_data(noisy * rng.uniform(0.5, 2)))
    eacsuite(bids, out, "participant", *OPTIONS, "--template", anchor.parent)
    cost = eacsuite(bids, out, "group", *OPTIONS, *STUDY)
    show(f"template of {SCANS} scans: CPU s", cost.cpu_s, f"{cost.peak_gb:.1f} GB")
    shape = json.loads((out / "tpl-Study" / "tpl-Study_desc-brain_T1w.json").read_text())
    show("mean warp in the last round, RMS mm", shape["MeanWarp"], f"the scans' own: {shape['Spread']:.2f}")
    candidates = {
        "the study's template": read_image(out / "tpl-Study" / "tpl-Study_desc-brain_T1w.nii.gz"),
        "one scan": read_image(bids / "sub-0" / "anat" / "sub-0_T1w.nii.gz"),
        "the anchor": read_image(anchor),
    }
    for name, image in candidates.items():
        distance, correlation = difference(image, truth)
        show(f"{name}: distance from the true brain, RMS mm", distance, f"r = {correlation:.3f} after a rigid fit")


def coarsened(brain, voxel_mm):
    grid = brain.grid.with_spacing(voxel_mm)
    return Image(register.antialiased(brain, grid).data * (resample(brain, grid, order=0).data > 0), grid.affine)


def write_anchor(folder, voxel_mm):
    """NMT31Sym at the benchmark's voxel size, as a lab's template."""
    standard = standard_template("NMT31Sym")
    brain = coarsened(standard.brain(), voxel_mm)
    regions = standard.regions().labelled(brain.grid)
    write_file(folder / "tpl-Coarse_atlas-EAc_dseg.nii.gz", regions.labels)
    write_file(folder / "tpl-Coarse_atlas-EAc_dseg.tsv", regions.table)
    write_file(path := folder / "tpl-Coarse_desc-brain_T1w.nii.gz", brain)
    return path


def difference(image, truth):
    """How far a brain must deform to become the true one, apart from its pose; and how alike they are without."""
    inside = truth.data > 0
    points, rigid = truth.grid.points(inside), register.rigid(image, truth, inside)
    start = register.affine(image, truth, inside, [rigid])
    pulled = register.nonlinear([image], [truth], start).forward.pull(points)
    distance = np.sqrt(np.mean(np.sum((building.fit_rigid(points, pulled).pull(points) - pulled) ** 2, axis=1)))
    return float(distance), np.corrcoef(resample(image, truth.grid, [rigid]).data[inside], truth.data[inside])[0, 1]


def ages(root, anchor):
    """Carry each age's own labels into the standard space, and compare them with those of the oldest."""
    bids, first, second = write_ages(root / "ages", anchor), root / "ages-direct", root / "ages-cohorts"
    eacsuite(bids, first, "participant", *OPTIONS, "--template", anchor.parent)
    overlaps("direct", {age: carried(age, first) for age in AGES})
    show("four cohorts and their links: CPU s", eacsuite(bids, first, "group", *OPTIONS, *STUDY).cpu_s)
    eacsuite(bids, second, "participant", *OPTIONS, "--template", first / "tpl-Study")
    overlaps("through the cohorts", {age: carried(age, second) for age in AGES})


def peer(root, anchor):
    bids = write_ages(root / "ages", anchor)
    with cpu_time() as cost:
        overlaps("direct, ANTs SyNQuick", {age: by_ants(age, bids, anchor) for age in AGES})
    show("ANTs SyNQuick: CPU s a scan", cost.cpu_s / len(AGES))


def write_ages(bids, anchor):
    for path in (DATA / "macaque-ages").rglob("*.*"):
        is_image, voxel_mm = path.suffix == ".gz", read_header(anchor).grid.spacing[0]
        content = coarsened(read_image(path), voxel_mm) if is_image else path.read_bytes()
        write_file(bids / path.relative_to(DATA / "macaque-ages"), content)
    return bids


def labels_of(age):
    return DATA / "reference" / "macaque-ages" / f"sub-{age}_aseg.nii.gz"


def carried(age, out):
    transform = read_file(next(out.glob(f"sub-{age}/anat/*_from-T1w_*.h5")))
    return resample(read_image(labels_of(age)), standard_template("NMT31Sym").grid, [transform], order=0).data


def by_ants(age, bids, anchor):
    import ants

    files = (
        anchor,
        bids / f"sub-{age}/anat/sub-{age}_T1w.nii.gz",
        labels_of(age),
        standard_template("NMT31Sym").mask_file,
    )
    fixed, moving, labels, grid = (ants.image_read(str(path)) for path in files)
    with tempfile.TemporaryDirectory() as folder:
        found = ants.registration(fixed, moving, "antsRegistrationSyNQuick[s]", outprefix=f"{folder}/", random_seed=1)
        return ants.apply_transforms(grid, labels, found["fwdtransforms"], "nearestNeighbor").numpy()


def overlaps(route, labels):
    oldest = labels[AGES[-1]]
    for group, values in GROUPS.items():
        dice = [np.mean([_dice(labels[age] == value, oldest == value) for value in values]) for age in AGES[:-1]]
        show(
            f"{route}: Dice of {group} with 21 months",
            float(np.mean(dice)),
            "4, 6, 11: " + " ".join(f"{d:.3f}" for d in dice),
        )


def _dice(one, other):
    return 2 * np.sum(one & other) / (one.sum() + other.sum())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["recovery", "ages", "ants"])
    parser.add_argument("--keep", type=Path, help="a folder in which the results stay, and are reused")
    parser.add_argument("--voxel", type=float, default=1.0, help="mm; the data have 0.5, which takes far longer")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = (args.keep or Path(scratch)).absolute()
        anchor = write_anchor(root / "tpl-Coarse", args.voxel)
        for part in args.parts:
            {"recovery": recovery, "ages": ages, "ants": peer}[part](root, anchor)
