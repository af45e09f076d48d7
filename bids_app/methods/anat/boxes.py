"""Work is done on a box around the brain, with axes in RAS order. These lead there and back."""

import numpy as np
from nibabel import affines, orientations

from bids_app.methods.image import Grid, Image
from bids_app.methods.register.scales import diameter
from bids_app.methods.transforms import Affine

MARGIN = 0.08  # of the brain's diameter, around it in the box on which the warps lie


def box_around(mask: Image, margin: float, spacing: float) -> Grid:
    """The mask's box, widened by `margin` mm even past the field of view, with voxels no finer than `spacing`."""
    tight = mask.cropped(mask.data > 0).canonical().grid
    steps = np.where(spacing > 1.05 * tight.spacing, spacing / tight.spacing, 1)
    pads = np.ceil(margin / tight.spacing)
    shape = np.ceil((tight.shape + 2 * pads) / steps).astype(int)
    return Grid(tuple(shape.tolist()), tight.affine @ affines.from_matvec(np.diag(steps), -pads))


def on_own_box(mask: Image) -> Image:
    return mask.cropped(mask.data, MARGIN * diameter(mask))


def masked(head: Image, mask: Image) -> Image:
    """The brain alone, on the mask's box."""
    return mask.with_data(pasted(head, mask.grid).data * mask.data)


def moved(image: Image, transform: Affine) -> Image:
    """The same voxels, at the places to which the transform moves them."""
    return Image(image.data, transform.inverse().matrix @ image.affine)


def pasted(part: Image, grid: Grid) -> Image:
    """An image that shares its voxels with `grid`, in the extent and axis order of that; 0 elsewhere."""
    order = orientations.io_orientation(np.linalg.inv(grid.affine) @ part.affine)
    affine = part.affine @ orientations.inv_ornt_aff(order, part.grid.shape)
    data, first = orientations.apply_orientation(part.data, order), grid.to_voxels(affine[:3, 3]).round().astype(int)
    if data.shape == grid.shape and not first.any():
        return Image(data, grid.affine)
    low, high = np.maximum(first, 0), np.minimum(first + data.shape, grid.shape)
    whole = np.zeros(grid.shape, data.dtype, order="F")
    whole[tuple(map(slice, low, high))] = data[tuple(map(slice, low - first, high - first))]
    return Image(whole, grid.affine)


def enlarged(coarse: Image, grid: Grid) -> np.ndarray:
    """Linear interpolation onto a grid with the same axes, one axis at a time. Edge values go on outwards."""
    between, data = np.linalg.inv(coarse.affine) @ grid.affine, coarse.data.astype(np.float32)
    for axis, size in enumerate(grid.shape):
        places, known = between[axis, axis] * np.arange(size) + between[axis, 3], np.arange(len(data))
        weights = np.array([np.interp(places, known, row) for row in np.eye(len(data))], np.float32)
        data = np.tensordot(data, weights, axes=(0, 0))
    return data
