"""A field from images whose phase was encoded in different directions (Andersson et al., 2003)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from nibabel import affines

from bids_app.methods.fmap.distortion import Distortion, carried
from bids_app.methods.fmap.solver import Level, Seen, Stiffness
from bids_app.methods.image import Grid, Image
from bids_app.methods.motion import realign
from bids_app.methods.register.scales import centroid, diameter, shrunk

COARSEST = 12  # voxels across the head
MAX_VOXELS = 600_000  # of the finest grid
SLOPE, BEND, PER_VARIANCE = 0.001, 0.01, 20.0  # the noisier the images, the stiffer the field
STEPS = 3
HEAD = 0.25  # of the level of the bright voxels


class Matched(NamedTuple):
    field: Image  # in Hz, on the first image's voxels
    mean: Image  # of the corrected images
    before: float  # the least correlation of an image with the first, in the head
    after: float
    folded: float  # the largest share of the head in any image


def from_reversed(images: Sequence[Image], per_hertz: Sequence[np.ndarray]) -> Matched:
    """The head may have moved between them. Along the phase axis that is the same as a field, and is taken for one."""
    seen = [Seen(_levelled(image), along) for image, along in zip(images, per_hertz, strict=True)]
    whole, head = images[0].grid, images[0].with_data(seen[0].image.data > HEAD)
    grids = scales(head, 0.1 * diameter(head))
    field = Image(np.zeros(grids[0].shape, np.float32), grids[0].affine)
    for number, grid in enumerate(grids):
        fwhm = grid.spacing.min() * (1.5 if grid is not grids[-1] else 1)
        level, field = Level(seen, grid, fwhm), carried(field, grid)
        stiffness = Stiffness(SLOPE, BEND + (PER_VARIANCE * level.noise(field, HEAD) ** 2 if grid is grids[-1] else 0))
        field = level.fit(field, stiffness, STEPS if grid is grids[-1] else 2 * STEPS)
        for _ in range(2 if 0 < number < len(grids) - 1 or len(grids) < 3 else 0):
            seen = _placed(seen, field)
            field = Level(seen, grid, fwhm).fit(field, stiffness, STEPS)
    field = carried(field, whole)
    distortions = [Distortion(field, own.per_hertz) for own in seen]
    corrected = [own.undone(other.image, whole, other.pose) for own, other in zip(distortions, seen, strict=True)]
    plain = [Distortion(field, np.zeros(3)).undone(own.image, whole) for own in seen]
    mean = images[0].with_data(np.mean([own.data for own in corrected], axis=0))
    inside = np.any([own.data > HEAD for own in (mean, *plain)], axis=0) & np.all(
        [own.data > 0 for own in corrected], 0
    )
    folded = max(own.folded(whole.points(mean.data > HEAD)) for own in distortions)
    return Matched(field, mean, _agreement(plain, inside), _agreement(corrected, inside), folded)


def scales(head: Image, margin: float) -> list[Grid]:
    """Grids around the head, from coarse to fine, each twice as fine as the last."""
    box = head.cropped(head.data, margin)
    spacing = box.grid.spacing.min()
    while (finest := shrunk(box, spacing)).data.size > MAX_VOXELS:
        spacing *= 1.25
    grids, spacing = [finest.grid], finest.grid.spacing.min()
    while (spacing := 2 * spacing) < diameter(head) / COARSEST * 2 and min(
        (own := shrunk(box, spacing).grid).shape
    ) > 2:
        grids.insert(0, own)
    return grids


def _levelled(image: Image) -> Image:
    """Distortion moves signal, but keeps its sum."""
    data = np.maximum(image.data, 0).astype(np.float32)
    return image.with_data(data / np.median(data[data >= data.mean()]))


def _placed(seen: list[Seen], field: Image) -> list[Seen]:
    """With each image's pose and gain fitted to the first's, as the field corrects them."""
    first, *others = (Distortion(field, own.per_hertz).undone(own.image, seen[0].image.grid, own.pose) for own in seen)
    head, placed = first.with_data(first.data > HEAD), [seen[0]]
    moves = realign((own.data for own in others), first, fwhm=2 * field.grid.spacing.min())
    for own, image, move in zip(seen[1:], others, moves, strict=True):
        apart, centre = own.per_hertz - seen[0].per_hertz, centroid(head)
        pose = own.pose @ move.matrix
        if length := apart @ apart:
            pose[:3, 3] -= apart * (apart @ (affines.apply_affine(pose, centre) - centre)) / length
        both = (first.data > 0) & (image.data > 0)
        gain = first.data[both].sum() / image.data[both].sum()
        placed.append(replace(own, image=own.image.with_data(own.image.data * gain), pose=pose))
    return placed


def _agreement(images: Sequence[Image], inside: np.ndarray) -> float:
    return float(np.corrcoef([image.data[inside] for image in images])[0, 1:].min())
