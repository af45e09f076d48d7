"""A small brain of a macaque's size, saved under the names of the standard templates or as a lab's own."""

import json

import nibabel as nib
import numpy as np
from nibabel import affines
from scipy import ndimage

from bids_app.inputs.templates.store import files_of, standard_template
from bids_app.methods.image import Grid, Image
from bids_app.methods.transforms import Warp
from bids_app.settings.request import Request
from bids_app.settings.schema import Settings
from bids_app.steps.plan import Plan
from testbed.command import make_dataset

GRID = Grid((36, 42, 32), affines.from_matvec(2 * np.eye(3), [-35, -41, -31]))
POINTS = GRID.points().reshape(*GRID.shape, 3)
DEPTH = np.linalg.norm(POINTS / [27, 33, 23], axis=-1)
MASK = DEPTH < 1
EAC_NAMES = "index\tname\n1\tCe_L\n2\tCe_R\n3\tBST_L\n4\tBST_R\n"


def ball(centre, radius):
    return np.linalg.norm(POINTS - centre, axis=-1) <= radius


def pair(x, y, z, radius):
    return ball((x, y, z), radius) | ball((-x, y, z), radius)


def tissues():
    """1 CSF, 2 GM, 3 WM."""
    folds = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=GRID.shape), 1.5)
    classes = np.where(DEPTH + 0.22 * folds / folds.std() < 0.68, 3, 2)
    classes[pair(11, 1, -9, 7) | pair(5, 11, 1, 4)] = 2
    classes[(DEPTH > 0.92) | pair(7, -7, 5, 5)] = 1
    return classes * MASK


def t1w():
    return ndimage.gaussian_filter(np.array([0.0, 30, 65, 100])[tissues()], 0.5) * MASK


def head():
    return t1w() + 80 * ((DEPTH > 1.12) & (DEPTH < 1.22))


def eac():
    centres = [(-11, 1, -9), (11, 1, -9), (-5, 11, 1), (5, 11, 1)]
    return sum(index * ball(centre, 3) for index, centre in enumerate(centres, start=1))


def smooth_warp(seed, size_mm, grid=GRID, width_mm=9):
    """A random warp whose root mean square length is `size_mm`."""
    noise = np.random.default_rng(seed).normal(size=(*grid.shape, 3))
    field = ndimage.gaussian_filter(noise, width_mm / grid.spacing, axes=(0, 1, 2), mode="wrap")
    return Warp(Image(field * size_mm / np.sqrt(3 * np.mean(field**2)), grid.affine))


def save(path, data, affine=GRID.affine):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(np.asarray(data, np.float32), affine), path)
    return path


def write_standard(home):
    """Every file of NMT31Sym, with its label numbers. The right Ce is larger than the left."""
    contents = {
        "brain_mask": MASK,
        "brain_T1w": t1w(),
        "T1w": head(),
        "tissue": np.array([0, 1, 2, 4])[tissues()],
        "SARM_desc-level6": 34 * (ball((-11, 1, -9), 2) | ball((11, 1, -9), 3)) + 65 * pair(5, 11, 1, 3),
        "SARM_desc-level5": 45 * pair(7, 19, 7, 4) + 48 * pair(17, 9, 1, 4),
        "SARM_desc-level2": 16 * pair(11, 1, -9, 7),
        "CHARM": 79 * pair(9, 1, 15, 5),
    }
    tables = {"SARM": "34\tCe\tcentral\n65\tST\tbed_nucleus\n", "CHARM": "79\tM1\tprimary_motor_cortex\n"}
    for path in files_of(standard_template("NMT31Sym", home / "tpl-NMT31Sym")):
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".tsv":
            path.write_text("Index\tAbbreviation\tFull_Name\n" + next(v for k, v in tables.items() if k in path.name))
        else:
            save(path, next(data for part, data in contents.items() if part in path.name))
    return home / "tpl-NMT31Sym"


def write_lab_template(parent, name="Lab", cohorts=None, with_regions=True):
    """`cohorts` is the entry of that name in the description."""
    root = parent / f"tpl-{name}"
    for cohort in cohorts or [None]:
        prefix = f"cohort-{cohort}/tpl-{name}_cohort-{cohort}" if cohort else f"tpl-{name}"
        save(root / f"{prefix}_T1w.nii.gz", head())
        save(root / f"{prefix}_desc-brain_mask.nii.gz", MASK)
        if with_regions:
            save(root / f"{prefix}_atlas-EAc_dseg.nii.gz", eac())
            (root / f"{prefix}_atlas-EAc_dseg.tsv").write_text(EAC_NAMES)
    (root / "template_description.json").write_text(json.dumps({"cohort": cohorts} if cohorts else {}))
    return root


def write_ages(bids, ages, unit="months", species="macaca mulatta"):
    """A dataset whose participants have these ages; a dictionary gives one for each visit."""
    make_dataset(bids, species, tuple(ages))
    rows = [f"sub-{sub}\t{species}\t{'n/a' if isinstance(age, dict) else age}\n" for sub, age in ages.items()]
    (bids / "participants.tsv").write_text("participant_id\tspecies\tage\n" + "".join(rows))
    (bids / "participants.json").write_text(json.dumps({"age": {"Units": unit} if unit else {}}))
    for subject, visits in ages.items():
        (bids / f"sub-{subject}").mkdir(exist_ok=True)
        if isinstance(visits, dict):
            rows = [f"ses-{session}\t{age}\n" for session, age in visits.items()]
            (bids / f"sub-{subject}" / f"sub-{subject}_sessions.tsv").write_text("session_id\tage\n" + "".join(rows))
    return bids


def plan_for(bids, level="participant", **request):
    return Plan(Request(bids, bids.parent / "out", level, **request), Settings())
