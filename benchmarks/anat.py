"""Accuracy and cost of `anat`, beside ANTs. `python -m benchmarks.anat [PART ...]`"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import DATA, cpu_time, eacsuite, show
from bids_app.inputs.images import ORIENTATIONS, read_image
from bids_app.inputs.templates.store import standard_template
from bids_app.methods import register
from bids_app.methods.anat.masks import dice
from bids_app.methods.image import Image
from bids_app.methods.resample import resample, sample
from bids_app.outputs.formats import write_file
from bids_app.outputs.raw.dataset import add_files, raw_path
from bids_app.steps.anat.results import Anatomy
from testbed.command import results
from testbed.heads import (
    HEADS,
    as_mp2rage,
    ce_share,
    classed_as_white,
    degraded,
    found_mask_dice,
    head_and_mask,
    landmarks,
    mask_dice,
    median_distance,
)

LPS = np.array([-1, -1, 1])
PAIR = ("inia19", "nmtasym")
AMYGDALAE = (18, 54)


def anatomy_in(out, subject):
    return Anatomy(results(out).only("anat", subject=subject))


def run(bids, out, subject, *options):
    """The whole command, with its report."""
    flags = ("--analyses", "anat", "--nprocs", "1", "--skip-bids-validation", *options)
    cost = eacsuite(bids, out, "participant", "--participant-label", subject, *flags)
    anatomy = anatomy_in(out, subject)
    fits = anatomy.results.quality().set_index("name")["value"]
    flagged = sum(len(record.flags) for record in anatomy.results.records)
    note = f"{cost.peak_gb:.1f} GB; fit {fits['fit']:.2f}, near the EAc {fits['eac_fit']:.2f}; {flagged} flags"
    note += f"; Ce within {fits['Ce_uncertainty']:.2f} mm"
    show(f"{bids.name} sub-{subject}: CPU s", cost.cpu_s, note)
    return anatomy, cost


def as_ants(image, folder):
    import ants

    write_file(folder / "image.nii.gz", image.with_data(image.data.astype(np.float32)))
    return ants.image_read(str(folder / "image.nii.gz"))


def ants_fit(moving, fixed, folder, kind="antsRegistrationSyNQuick[s]"):
    import ants

    images = [as_ants(image, folder) for image in (fixed, moving)]
    with cpu_time() as cost:
        found = ants.registration(*images, kind, outprefix=f"{tempfile.mkdtemp(dir=folder)}/")
    return found, cost.cpu_s


def ants_points(points, files, inverted):
    import ants

    table = pd.DataFrame(points * LPS, columns=list("xyz"))
    return ants.apply_transforms_to_points(3, table, files, inverted).to_numpy() * LPS


def landmark_distance(anatomies):
    return median_distance(*(a.from_template.pull(landmarks(DATA, s)) for s, a in zip(PAIR, anatomies, strict=True)))


def amygdala_dice(anatomies):
    grid, masks = standard_template("MNI152NLin6Asym").grid, []
    for subject, anatomy in anatomies.items():
        labels = read_image(DATA / f"reference/human/sub-{subject}_aseg.nii.gz")
        masks.append(resample(labels, grid, [anatomy.to_template], order=0).data)
    return float(np.mean([dice(masks[0] == label, masks[1] == label) for label in AMYGDALAE]))


def run_on(image, name, folder, suffix="T1w"):
    bids = folder / "made"
    add_files(bids, name, {raw_path(bids, "anat", {"sub": name}, f"{suffix}.nii.gz"): image}, "macaca mulatta")
    return run(bids, folder / "made-out", name)[0]


def macaque(folder):
    template = standard_template("NMT31Sym")
    pair = [run(DATA / "macaque", folder / "macaque", subject)[0] for subject in PAIR]
    show("macaque landmarks, median distance in the template (mm)", landmark_distance(pair), "target 0.42")
    anatomy, cost = run(DATA / "macaque", folder / "macaque", "01")
    truth = read_image(DATA / "reference/macaque/sub-01_brainmask.nii.gz")
    show("mask Dice, sub-01", mask_dice(anatomy, truth), "target 0.96")
    found, seconds = ants_fit(anatomy.t1w, template.head(), folder)
    show("macaque head: all of anat over one SyNQuick", cost.cpu_s / seconds, f"SyNQuick {seconds:.0f} s; target 1.2")
    carried = sample(template.mask(), ants_points(truth.grid.points()[::31], found["invtransforms"], [True, False]), 0)
    show("mask Dice, the template's carried back by SyNQuick", dice(carried, truth.data.ravel()[::31] > 0))
    fits = [ants_fit(a.brain, template.brain(), folder)[0]["invtransforms"] for a in pair]
    points = [ants_points(landmarks(DATA, s), files, [True, False]) for s, files in zip(PAIR, fits, strict=True)]
    show("macaque landmarks by SyNQuick (mm)", median_distance(*points))


def human(folder):
    done = {subject: run(DATA / "human", folder / "human", subject) for subject in ("02", "03")}
    show("human amygdala Dice in the template", amygdala_dice({s: a for s, (a, _) in done.items()}), "target 0.79")
    for subject, (anatomy, _) in done.items():
        shares = classed_as_white(anatomy, read_image(DATA / f"reference/human/sub-{subject}_aseg.nii.gz"))
        for name, share in shares.items():
            show(f"sub-{subject}: share of the {name} that is classed as white matter", share)
    anatomy, cost = done["02"]
    _, seconds = ants_fit(anatomy.brain, standard_template("MNI152NLin6Asym").brain(), folder)
    show("human head: all of anat over one SyNQuick", cost.cpu_s / seconds, f"SyNQuick {seconds:.0f} s; target 1")


def masks(folder):
    template = standard_template("NMT31Sym")
    for name in HEADS:
        clean = head_and_mask(DATA, name)
        for label, (head, truth) in {name: clean, f"{name} degraded": degraded(*clean)}.items():
            show(f"mask Dice, {label}", found_mask_dice(head, truth, template), "target 0.96")


def kinds(folder):
    """An MP2RAGE made from the real head, and a fixed brain of reversed contrast."""
    head, truth = head_and_mask(DATA, "sub-01")
    anatomy = run_on(as_mp2rage(head, truth.data > 0), "uniform", folder, "UNIT1")
    show("mask Dice, sub-01 as an MP2RAGE", mask_dice(anatomy, truth))
    run_on(read_image(DATA / "foreign/macaque-ex-vivo.nii.gz"), "exvivo", folder)


def newborn(folder):
    bids, out = DATA / "macaque-newborn", folder / "newborn"

    def both(route, *options):
        young, old = (run(bids, out, age, *options)[0].results.measures() for age in ("01w", "13w"))
        show(
            f"Ce's share of the brain at 1 week over that at 13, {route}",
            ce_share(young) / ce_share(old),
            "target 0.8-1.2",
        )

    both("directly")
    eacsuite(bids, out, "group", "--nprocs", "1", "--skip-bids-validation", "--set", "anat.study_template=true")
    both("through the cohorts", "--template", out / "tpl-Study")


def hard(folder):
    """Worse than the target asks: very noisy and unevenly lit in the sphinx position; and 512 × 512 × 480 at 0.3 mm."""
    head, inside = degraded(*head_and_mask(DATA, "sub-01"), (-25, 20, -30), falloff=25, noise=0.12, voxel=1.2)
    head, inside = (Image(image.data, ORIENTATIONS["sphinx"] @ image.affine) for image in (head, inside))
    show("mask Dice, sub-01 in the sphinx position and worse", mask_dice(run_on(head, "sphinx", folder), inside))
    head, inside = degraded(*head_and_mask(DATA, "sub-01"), (10, 0, 0), noise=0.1, voxel=0.3)
    pads = [(0, size - own) for size, own in zip((512, 512, 480), head.grid.shape, strict=True)]
    head = head.with_data(np.pad((20 * head.data).astype(np.int16), pads))
    show("mask Dice, sub-01 at 0.3 mm", mask_dice(run_on(head, "fine", folder), inside))


def paper(folder):
    pair = [run(DATA / "macaque", folder / "paper", subject, "--preset", "paper")[0] for subject in PAIR]
    show("macaque landmarks under --preset paper (mm)", landmark_distance(pair))


def linear(folder):
    """Why the linear fits are the project's own."""
    template = standard_template("NMT31Sym").brain()
    brain = read_image(DATA / "macaque/sub-inia19/anat/sub-inia19_T1w.nii.gz")
    true = landmarks(DATA, "nmtasym")  # whose space is the symmetric template's to within an affine fit's error
    register.affine(brain, template)  # loads the compiled kernel
    with cpu_time() as cost:
        ours = register.affine(brain, template, template.data > 0)
    show(
        "affine: landmark error (mm)",
        median_distance(ours.pull(true), landmarks(DATA, "inia19")),
        f"{cost.cpu_s:.1f} s",
    )
    found, seconds = ants_fit(brain, template, folder, "antsRegistrationSyNQuick[a]")
    error = median_distance(ants_points(true, found["fwdtransforms"], [False]), landmarks(DATA, "inia19"))
    show("affine by ANTs: landmark error (mm)", error, f"{seconds:.1f} s")


if __name__ == "__main__":
    scratch = Path(tempfile.mkdtemp())
    for part in (linear, macaque, masks, human, newborn, kinds, hard, paper):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part(scratch)
    shutil.rmtree(scratch)
