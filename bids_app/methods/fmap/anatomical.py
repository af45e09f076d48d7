"""With no measured field: the one that bends a scan onto its anatomy, along the phase axis alone.

The anatomy is first painted in the scan's contrast, so that the two can be compared as reversed scans are.
"""

import numpy as np

from bids_app.methods import register
from bids_app.methods.fmap.distortion import Distortion, carried
from bids_app.methods.fmap.reversed import scales
from bids_app.methods.fmap.solver import Level, Seen, Stiffness
from bids_app.methods.image import Grid, Image
from bids_app.methods.masks import grown
from bids_app.methods.register.scales import antialiased, blurred_to, diameter, shrunk
from bids_app.methods.resample import resample
from bids_app.methods.transforms import Affine

SHADES = 7  # of the anatomy inside the brain, each of which may have any brightness in the scan
RIM = 0.06  # of the brain's diameter: what is compared beyond its edge
# The less the painted anatomy is like the scan, the stiffer the field, and the more is put down to shading.
SLOPE, PER_MISFIT = 0.001, 2.0
MISFITS, SHADINGS = (0.03, 0.12), (0.3, 0.05)  # FWHM of the coil's shading and of lost signal, in brain diameters
ROUNDS, STEPS = 8, 2


def from_anatomy(scan: Image, per_hertz: np.ndarray, anatomy: Image, mask: np.ndarray, fit: Affine) -> Image:
    """In Hz, on the scan's voxels. A shift of the whole cannot be told from movement, so the brain's median is 0."""
    outline = anatomy.with_data(mask)
    size = diameter(outline)
    shades = _shades(anatomy.cropped(mask, 3 * RIM * size), outline.cropped(mask, 3 * RIM * size), scan.grid)
    brain = resample(outline, scan.grid, [fit.inverse()], order=0)
    scan = scan.with_data(scan.data / np.median(scan.data[brain.data]))
    grids = scales(brain, 2 * RIM * size)
    misfit = _misfit(scan, shades, grids[-1], fit, sum(SHADINGS) / 2 * size)
    stiffness, shading = Stiffness(SLOPE, PER_MISFIT * misfit), size * float(np.interp(misfit, MISFITS, SHADINGS))
    field = Image(np.zeros(grids[0].shape, np.float32), grids[0].affine)
    for grid in grids:
        field, fwhm = carried(field, grid), grid.spacing.min() * (1.5 if grid is not grids[-1] else 1)
        if grid is not grids[0]:
            fit = register.rigid(Distortion(field, per_hertz).undone(scan), anatomy, mask, [fit])
        moved, seen = _moved(shades, grid, fit, fwhm), Seen(scan, per_hertz)
        near, alone = grown(field.with_data(_is_brain(moved)), max(RIM * size, 1.5 * fwhm)), Level([seen], grid, fwhm)
        for _ in range(ROUNDS if grid is not grids[-1] else ROUNDS // 2):
            painted = Seen(_painted(alone.corrected(field)[0], moved, near, shading), np.zeros(3))
            field = Level([seen, painted], grid, fwhm).fit(field, stiffness, STEPS, near)
    return _centred(carried(field, scan.grid), per_hertz, brain.data)


def _centred(field: Image, per_hertz: np.ndarray, brain: np.ndarray) -> Image:
    offset = np.median(field.data[brain])
    pose = np.eye(4)
    pose[:3, 3] = -offset * per_hertz
    return carried(field.with_data(field.data - offset), field.grid, pose)


def _misfit(scan: Image, shades: list[Image], grid: Grid, fit: Affine, shading: float) -> float:
    """The robust SD of what the painted anatomy leaves unexplained in the brain."""
    moved, seen = _moved(shades, grid, fit, grid.spacing.min()), resample(scan, grid, fill=np.nan)
    errors = (seen.data - _painted(seen, moved, brain := _is_brain(moved), shading).data)[brain]
    return 1.4826 * float(np.nanmedian(np.abs(errors)))


def _is_brain(shades: np.ndarray) -> np.ndarray:
    return shades[..., :SHADES].sum(axis=-1) > 0.5


def _painted(scan: Image, shades: np.ndarray, near: np.ndarray, shading: float) -> Image:
    """The mixture of the shades that is most like the scan, times a smooth gain."""
    known, gain = near & np.isfinite(scan.data), np.ones(near.shape, np.float32)
    for _ in range(3):
        levels = np.linalg.lstsq(shades[known] * gain[known, None], scan.data[known], rcond=1e-4)[0]
        plain = np.maximum(shades @ levels, 0)
        products = (scan.with_data(np.where(known, plain * own, 0)) for own in (scan.data, plain))
        above, below = (own.smoothed(shading).data for own in products)
        gain = (above + 1e-3) / (below + 1e-3)
    return scan.with_data((plain * gain).astype(np.float32))


def _shades(anatomy: Image, brain: Image, grid: Grid) -> list[Image]:
    """How much of each voxel is near each of some intensities: inside the brain, and then outside it."""
    shades = []
    for where, count in ((brain.data, SHADES), (~brain.data, SHADES // 2)):
        low, high = np.percentile(anatomy.data[where], [1, 99]) if where.any() else (0, 1)
        places = np.clip((anatomy.data - low) / ((high - low) or 1), 0, 1) * (count - 1)
        own = (anatomy.with_data(np.maximum(1 - np.abs(places - shade), 0) * where) for shade in range(count))
        shades += [shrunk(image, grid.spacing.min() / 2) for image in own]
    return shades


def _moved(shades: list[Image], grid: Grid, fit: Affine, fwhm: float) -> np.ndarray:
    return np.stack([blurred_to(antialiased(own, grid, [fit.inverse()]), fwhm).data for own in shades], axis=-1)
