"""The evidence for the registration's defaults. `python -m benchmarks.registration [chosen] [unseen]`

The defaults were chosen on the first part. The second played no part in that.
"""

import sys
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.common import DATA, show
from bids_app.inputs.images import read_image
from bids_app.inputs.templates.store import standard_template
from bids_app.methods import register
from bids_app.methods.anat import bias
from bids_app.methods.anat.boxes import box_around, masked, on_own_box, pasted
from bids_app.methods.anat.masks import dice
from bids_app.methods.anat.normalise import to_template, uncertainty
from bids_app.methods.anat.warp import Pair
from bids_app.methods.image import Image
from bids_app.methods.masks import grown
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine, Chain, Transform
from bids_app.steps.templates.link import Route
from testbed.heads import found_brain, landmarks, median_distance
from testbed.phantom import smooth_warp

TEMPLATE = standard_template("NMT31Sym")
ROUTE = Route(TEMPLATE, TEMPLATE)
AMYGDALAE, SUBCORTEX, CORTEX = (18, 54), (10, 11, 12, 13, 17, 26, 49, 50, 51, 52, 53, 58), (3, 42)
LEVELS = [0, 400, 850, 1200, 3000]  # of a corrected scan: nothing, fluid, grey, white, vessels
UNMOVED = Chain(())
FLAT, REVERSED = [0, 150, 1000, 1120, 1500], [0, 400, 1100, 750, 750]


@dataclass(frozen=True)
class Scan:
    head: Image
    mask: Image  # on the head's grid
    pose: Affine
    back: Transform = UNMOVED  # pulls its points to the original scan

    def with_contrast(self, levels):
        return replace(self, head=self.head.with_data(np.interp(self.head.data, LEVELS, levels).astype(np.float32)))

    def generous(self):
        """2 mm more are kept; around a stripped brain, they look like fluid and dura."""
        rim = np.where(grown(self.mask, 1.0), 350, 750).astype(np.float32)
        head = self.head.with_data(np.where(self.head.data > 0, self.head.data, rim))
        return replace(self, head=head, mask=self.mask.with_data(grown(self.mask, 2.0)))

    def coarse_and_noisy(self):
        head = register.antialiased(self.head, self.head.grid.with_spacing(1.0))
        noisy = np.abs(head.data + np.random.default_rng(0).normal(0, 70, head.grid.shape)).astype(np.float32)
        return replace(self, head=head.with_data(noisy), mask=resample(self.mask, head.grid, order=0))

    def bent(self):
        warp = smooth_warp(1, 1.0, box_around(self.mask, 20, 2.0), width_mm=6)
        head, mask = (
            resample(image, self.head.grid, [warp], order) for image, order in ((self.head, 3), (self.mask, 0))
        )
        return Scan(head, mask, self.pose, warp)

    def mirrored(self):
        mirror = self.pose.matrix @ np.diag([-1, 1, 1, 1]) @ self.pose.inverse().matrix
        head, mask = (Image(image.data, mirror @ image.affine).canonical() for image in (self.head, self.mask))
        return Scan(head, mask, self.pose, Affine(mirror))

    @property
    def pair(self):
        mask = on_own_box(self.mask)
        return Pair([masked(self.head, mask)], mask, [TEMPLATE.brain()], TEMPLATE.mask())

    def fit(self):
        return to_template(self.pair, self.pose, ROUTE.seeds, register.GREEDY, 0.5, 0)


@cache
def scan_of(dataset, subject):
    head = read_image(DATA / f"{dataset}/sub-{subject}/anat/sub-{subject}_T1w.nii.gz").canonical()
    mask, pose = found_brain(head, TEMPLATE)
    return Scan(bias.corrected(head, on_own_box(mask)), pasted(mask, head.grid), pose)


def landmark_errors():
    theirs, scan = (
        scan_of("macaque", "nmtasym").fit().inverse.pull(landmarks(DATA, "nmtasym")),
        scan_of("macaque", "inia19"),
    )
    changed = {
        "a generous mask and flat contrast": scan.generous().with_contrast(FLAT),
        "noise and 1 mm voxels": scan.coarse_and_noisy(),
        "reversed contrast": scan.with_contrast(REVERSED),
    }
    for name, own in changed.items():
        show(f"landmarks with {name} (mm)", median_distance(own.fit().inverse.pull(landmarks(DATA, "inia19")), theirs))


def overlap(*ages):
    one, other = (
        resample(read_image(DATA / f"reference/macaque-ages/sub-{age}_aseg.nii.gz"), TEMPLATE.grid, [fit], 0).data
        for age, fit in ((age, scan_of("macaque-ages", age).fit().forward) for age in ages)
    )
    for name, labels in {"amygdala": AMYGDALAE, "subcortex": SUBCORTEX, "cortex": CORTEX}.items():
        show(f"Dice of {name}, {' with '.join(ages)}", float(np.mean([dice(one == n, other == n) for n in labels])))


def consistency(dataset, subject):
    """How far Ce and BST move when the scan is changed in a known way, beside the scan's own estimate of that."""
    scan, points = scan_of(dataset, subject), np.concatenate(list(ROUTE.seeds.values()))
    forward = scan.fit().forward
    estimate = np.mean(list(uncertainty(scan.pair, forward, ROUTE.seeds, 0.5, 0).values()))
    changed = {"mirrored": scan.mirrored(), "bent, generous, flat": scan.generous().with_contrast(FLAT).bent()}
    for name, own in changed.items():
        flip = [-1 if name == "mirrored" else 1, 1, 1]  # the template is symmetric
        gaps = np.linalg.norm(own.back.pull(own.fit().forward.pull(points * flip)) - forward.pull(points), axis=1)
        show(f"{dataset} sub-{subject}, {name}: seeds move by (mm)", float(gaps.mean()), f"estimated {estimate:.2f}")


def chosen():
    landmark_errors()
    overlap("m04", "m21")
    consistency("macaque", "01")


def unseen():
    overlap("m06", "m11")
    consistency("macaque-epi", "01")
    consistency("macaque", "yerkes19")


if __name__ == "__main__":
    for part in (chosen, unseen):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
