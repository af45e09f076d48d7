"""Numbers that tell a good registration from a failed one."""

import copy
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_app.methods.anat.boxes import box_around
from bids_app.methods.anat.contrast import repainted
from bids_app.methods.image import Grid, Image
from bids_app.methods.register.scales import antialiased, diameter
from bids_app.methods.resample import resample, sample
from bids_app.methods.transforms import Affine, Chain, Transform, Warp, is_inside

VOXELS_ACROSS = 50
RIM = 0.04  # of the brain's diameter, left out: the outlines of two masks always fit
NEAR = 0.12  # of the brain's diameter: 5 mm in a macaque, 15 mm in a human


class Comparison:
    """How alike two images are in their detail, inside the second one's brain. Bias and noise count little."""

    def __init__(self, image: Image, through: Sequence[Transform], model: Image, mask: Image) -> None:
        self.size = diameter(mask)
        self.grid = box_around(mask, 0.02 * self.size, self.size / VOXELS_ACROSS)
        depth = ndimage.distance_transform_edt(resample(mask, self.grid, order=0).data, self.grid.spacing)
        self.inside = depth > RIM * self.size
        self.images = antialiased(image, self.grid, through), antialiased(model, self.grid)
        self.details = [self._detail(own) for own in self.images]

    def repainted(self) -> "Comparison":
        """With the second image in the first one's contrast."""
        other = copy.copy(self)
        other.details = [self.details[0], self._detail(repainted(self.images[1], self.images[0].data, self.inside))]
        return other

    def correlation(self, near: np.ndarray | None = None) -> float:
        """Over the brain, or around some (n, 3) points."""
        chosen = self.inside
        if near is not None:
            away, voxels = np.ones(self.grid.shape, bool), self.grid.to_voxels(near)
            away[tuple(voxels[is_inside(voxels + 1e-6, away.shape)].round().astype(int).T)] = False
            chosen = chosen & (ndimage.distance_transform_edt(away, self.grid.spacing) < NEAR * self.size)
        one, other = (detail[chosen].astype(float) for detail in self.details)
        return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) or np.inf))

    def _detail(self, image: Image) -> np.ndarray:
        def local_mean(fwhm: float) -> np.ndarray:
            total, weight = (image.with_data(x).smoothed(fwhm).data for x in (image.data * inside, inside))
            return total / np.maximum(weight, 1e-6)

        inside = self.inside.astype(np.float32)
        fine, broad = local_mean(0.03 * self.size), local_mean(0.25 * self.size)
        return (fine - broad) / (np.abs(broad) + 0.1 * np.abs(broad).max() + 1e-12)


def registration(
    brain: Image, mask: Image, forward: Chain, model: Image, model_mask: Image, near: np.ndarray, seen: Grid
) -> dict[str, float]:
    """`forward` is an affine and a warp, `near` the model's points in Ce and BST, and `seen` the field of view."""
    start, warp = forward.parts
    assert isinstance(start, Affine) and isinstance(warp, Warp)
    comparison, changes = Comparison(brain, [forward], model, model_mask), jacobians(warp, model_mask)
    either = comparison, comparison.repainted()
    return {
        "contrast": comparison.correlation(),
        "fit": max(own.correlation() for own in either),
        "eac_fit": max(own.correlation(near) for own in either),
        "eac_in_mask": share_inside(forward.pull(near), mask),
        "brain_volume": diameter(mask) ** 3 / 1000,
        "volume_ratio": (diameter(mask) / diameter(model_mask)) ** 3 / float(np.linalg.det(start.matrix)),
        "coverage": coverage(model_mask, start, seen),
        "folding": float(np.mean(changes <= 0)),
        "distortion": float(np.log(np.maximum(changes, 1e-3)).std()),
    }


def posed_volume(mask: Image, pose: Affine) -> float:
    """The millilitres that a template's brain takes up in the scan."""
    return diameter(mask) ** 3 * np.linalg.det(pose.matrix) / 1000


def jacobians(warp: Warp, mask: Image) -> np.ndarray:
    """The factor by which the warp changes volume at each voxel of the mask; 0 or less where it folds."""
    field = warp.field
    inside = resample(mask, field.grid, order=0).data
    slopes = np.stack([np.gradient(field.data, axis=axis)[inside] for axis in range(3)], axis=-1)
    return np.linalg.det(np.eye(3, dtype=np.float32) + slopes @ np.linalg.inv(field.affine[:3, :3]).astype(np.float32))


def coverage(mask: Image, pose: Transform, grid: Grid) -> float:
    """The share of a template's brain that lies in the field of view of a scan, which `pose` takes to the template."""
    points = mask.grid.points(mask.data)[::17]
    return float(is_inside(grid.to_voxels(pose.pull(points)), grid.shape).mean())


def tilt(linear: np.ndarray) -> float:
    """The angle in degrees of the rotation nearest to a 3×3 matrix."""
    left, _, right = np.linalg.svd(linear)
    return float(np.degrees(Rotation.from_matrix(left @ right).magnitude()))


def share_inside(points: np.ndarray, mask: Image) -> float:
    return float(sample(mask, points, order=0).mean())
