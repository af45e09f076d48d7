"""Which broken fits to the anatomy are caught, on real heads. `python -m benchmarks.coregistration [FOLDER]`

The anatomies stay in FOLDER, and are reused.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, eacsuite, show
from bids_app.inputs.images import ORIENTATIONS, iter_volumes, read_header
from bids_app.inputs.templates.store import standard_template
from bids_app.methods.image import Image
from bids_app.methods.pet.space import Expected
from bids_app.methods.pet.uptake import to_anatomy
from bids_app.methods.register.scales import diameter
from bids_app.steps.anat.coregistration import DISTORTED, RIGID, Coregistration
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.fmap.correct import first_fit
from bids_app.steps.templates.link import Route
from testbed.command import results
from testbed.heads import displaced, gap_mm, turned, verdict

SCANS = [  # its dataset, participant and datatype; and the dataset and participant of another head
    ("human", "02", "pet", ("human", "03")),
    ("human", "03", "pet", ("human", "02")),
    ("human", "01", "func", ("human", "02")),
    ("dwi-reversed", "01", "dwi", ("human", "02")),
    ("macaque-epi", "01", "func", ("macaque", "01")),
]
TURNS = {"sphinx axes": ORIENTATIONS["sphinx"][:3, :3], "back to front": np.diag([-1.0, -1, 1])}
HUMAN_MM = 115  # a brain's diameter; errors in a macaque are scaled to its own


def anatomy_of(root, dataset, subject):
    if not list(root.glob(f"{dataset}/sub-{subject}/anat/*_dseg.nii.gz")):
        options = "--participant-label", subject, "--analyses", "anat", "--nprocs", "1", "--skip-bids-validation"
        eacsuite(DATA / dataset, root / dataset, "participant", *options)
    return Anatomy(results(root / dataset).only("anat", subject=subject))


def first_volume(dataset, subject, datatype):
    path = min(DATA.glob(f"{dataset}/sub-{subject}/{datatype}/*.nii.gz"))
    return Image(next(iter_volumes(path)).astype(np.float32), read_header(path).grid.affine)


def fitted(scan, datatype, anatomy):
    if datatype == "pet":
        return Coregistration.of(scan, anatomy.interior, partial(to_anatomy, scan, anatomy.brain, anatomy.mask))
    return first_fit(scan, datatype, anatomy, 0)


def broken_fits(root, dataset, subject, datatype, other):
    anatomy, scan = anatomy_of(root, dataset, subject), first_volume(dataset, subject, datatype)
    good, scale = fitted(scan, datatype, anatomy), diameter(anatomy.outline) / HUMAN_MM
    cases = {"as fitted": [good], "another head": [fitted(scan, datatype, anatomy_of(root, *other))]}
    cases |= {f"{mm} mm off": [displaced(good, anatomy, mm * scale * way) for way in np.eye(3)] for mm in (4, 8)}
    cases["10° off"] = [displaced(good, anatomy, degrees=10 * way) for way in np.eye(3)]
    name, limit = f"{dataset} sub-{subject} {datatype}", RIGID if datatype == "pet" else DISTORTED
    for case, fits in cases.items():
        offsets = " ".join(f"{fit.agreement.offset:.1f}" for fit in fits)
        show(f"{name}, {case}", " ".join(verdict(fit, limit) for fit in fits), f"{offsets} mm")
    for case, turn in TURNS.items():
        found = fitted(turned(scan, turn), datatype, anatomy)
        show(
            f"{name}, {case}", verdict(found, limit), f"{gap_mm(found.fit, good.fit, anatomy, turn):.1f} mm from right"
        )


def without_t1w(root, subject):
    template, scan = standard_template("MNI152NLin6Asym"), first_volume("human", subject, "pet")
    anatomy, expected = anatomy_of(root, "human", subject), Expected(template.priors(), template.mask())
    points = np.concatenate(list(Route(template, template).seeds.values()))
    through = fitted(scan, "pet", anatomy).fit.pull(anatomy.to_template.pull(points))
    direct = expected.warp(scan, expected.pose(scan, 0), 0).pull(points)
    show(
        f"PET of sub-{subject} with no T1w: seeds move by (mm)", float(np.linalg.norm(direct - through, axis=1).mean())
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch).absolute()
        for entry in SCANS:
            broken_fits(folder, *entry)
        for label in ("02", "03"):
            without_t1w(folder, label)
