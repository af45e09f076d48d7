"""One scan's tensors, in its own world coordinates."""

import numpy as np
from nibabel import affines

from bids_app.errors import InputError
from bids_app.inputs.dwi.scans import DwiScan
from bids_app.methods import register
from bids_app.methods.dwi.artefacts import Artefacts, find_artefacts
from bids_app.methods.dwi.denoise import denoised
from bids_app.methods.dwi.gradients import bval_text, bvec_axes, bvec_text
from bids_app.methods.dwi.mask import brain_mask, shading
from bids_app.methods.dwi.motion import correct_motion, match_gains
from bids_app.methods.dwi.series import Series
from bids_app.methods.dwi.tensors import fit_tensors, has_tensor, tensor_maps, unmasked
from bids_app.methods.image import Grid, Image
from bids_app.methods.masks import grown
from bids_app.methods.resample import resample
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.dwi import DwiSettings
from bids_app.settings.species import Brain
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.dwi import quality

MIN_VOXELS = 100
UNITS = {"fa": "fraction", "md": "mm^2/s", "ad": "mm^2/s", "rd": "mm^2/s", "v1": "unit vector", "colorfa": "fraction"}


def fit_scan(
    scan: DwiScan, anat: Results | None, brain: Brain, settings: DwiSettings, seed: int, out: Derivatives
) -> None:
    series = scan.read(denoised if settings.denoise else None)
    if settings.motion != "off":
        series = correct_motion(series, settings.motion)
    own_mask = _own_mask(series, scan)
    series = match_gains(series, own_mask)
    artefacts = find_artefacts(series, own_mask, settings.artefact_z or np.inf)
    kept = series[~artefacts.is_bad]
    is_fitted = _fitted_volumes(series, artefacts, settings.max_b, scan)
    b0 = kept[kept.gradients.is_b0].mean()
    mask = _anatomy_mask(Anatomy(anat), b0, own_mask, seed, out) if anat else own_mask
    fitted, mask = series[is_fitted], _finer(mask, settings.upsample)
    tensors = unmasked(fit_tensors(fitted.at(mask.grid.points(mask.data)), fitted.head_gradients), mask)

    shells = [b for b in fitted.gradients.shells() if b]
    maps = write_tensors("dwi", tensors, out, {"Shells": shells, "Volumes": len(fitted)})
    out.write("dwi_reference", b0)
    out.write("dwi_mask", mask.with_data(has_tensor(tensors)))
    if settings.save_series:
        _write_series(kept, out)
    quality.report_volumes(series, artefacts, is_fitted, own_mask, brain, out)
    quality.report_fit(fitted, tensors, own_mask, out)
    quality.report_table(maps, bvec_axes(series.grid.affine), scan.runs[0].bvec.name, out)
    out.describe(_methods(scan, settings, shells, anat is not None))


def write_tensors(
    family: str, tensors: Image, out: Derivatives, metadata: dict | None = None, **fields: str | None
) -> dict[str, Image]:
    """Write the tensors and their maps, as `<family>_tensor` and `<family>_map`, and return the maps."""
    maps = tensor_maps(tensors)
    out.write(f"{family}_tensor", tensors, None, metadata, **fields)
    for name, image in maps.items():
        out.write(f"{family}_map", image, None, {"Units": UNITS[name], **(metadata or {})}, param=name, **fields)
    return maps


def _own_mask(series: Series, scan: DwiScan) -> Image:
    b0, weighted = (series[members].mean() for members in list(series.gradients.shells().values())[:2])
    path, mask = scan.runs[0].source.path, brain_mask(b0, weighted) if b0.data.any() and weighted.data.any() else None
    if mask is None or mask.data.sum() < MIN_VOXELS:
        raise InputError(path, "no brain is to be found in the scan.", "Look at its volumes in a viewer.")
    if np.median(weighted.data[mask.data]) >= np.median(b0.data[mask.data]):
        cause = "the volumes that it calls b0 are no brighter than the diffusion-weighted ones."
        raise InputError(scan.runs[0].bval, cause, f"Check that the b-values are in the order of {path.name}.")
    return mask


def _fitted_volumes(series: Series, artefacts: Artefacts, max_b: float, scan: DwiScan) -> np.ndarray:
    """The shells are chosen from the protocol, so that artefacts never change which ones a participant has."""
    is_fitted = series.gradients.low_shells(max_b) & ~artefacts.is_bad
    if not series.gradients[is_fitted].spans_tensor:
        cause = f"{artefacts.is_bad.sum()} of {len(series)} volumes have artefacts, and the rest determine no tensor."
        raise InputError(scan.runs[0].source.path, cause, "Look at the volumes; dwi.artefact_z=0 keeps them all.")
    return is_fitted


def _anatomy_mask(anat: Anatomy, b0: Image, own: Image, seed: int, out: Derivatives) -> Image:
    flat = b0.with_data(b0.data / shading(b0, own.data) * grown(own, 2 * b0.grid.spacing.max()))
    to_anat = register.rigid(flat, anat.brain, anat.mask, seed=seed)
    out.write("dwi_to_anat", to_anat, metadata={"AnatomicalReference": out.uri(anat.reference)})
    carried = resample(anat.t1w.with_data(anat.mask), b0.grid, [to_anat.inverse()]).data >= 0.5
    quality.report_overlap(own.data, carried, out)
    return b0.with_data(carried)


def _finer(mask: Image, factor: int) -> Image:
    if factor == 1:
        return mask
    split = affines.from_matvec(np.eye(3) / factor, np.full(3, (1 / factor - 1) / 2))
    finer = resample(mask, Grid(tuple(factor * size for size in mask.grid.shape), mask.affine @ split))
    return finer.with_data(finer.data >= 0.5)


def _write_series(series: Series, out: Derivatives) -> None:
    signal = series.at(series.grid.points())
    np.fmax(signal, 0, out=signal)
    out.write("dwi_preproc", Image(signal.T.reshape(*series.grid.shape, -1), series.grid.affine))
    out.write("dwi_bval", bval_text(series.gradients))
    out.write("dwi_bvec", bvec_text(series.head_gradients, series.grid.affine))


def _methods(scan: DwiScan, settings: DwiSettings, shells: list[int], has_anatomy: bool) -> str:
    is_eddy = settings.motion == "eddy" and scan.runs[0].phase_axis is not None
    model = "a rigid transform" if settings.motion == "rigid" else "an affine transform"
    model = "a rigid transform and linear eddy-current terms along the phase-encoding axis" if is_eddy else model
    sentences = {
        "Diffusion images were denoised by Marchenko–Pastur PCA in dipy (Veraart et al., 2016).": settings.denoise,
        f"Each diffusion volume was aligned to the mean of its shell by {model}, the shells were aligned to the b0 by "
        "mutual information, and the gradients were rotated with the head.": settings.motion != "off",
        f"Volumes were dropped if a slice or the whole lay over {settings.artefact_z:g} robust standard deviations "
        "from its prediction by the other directions.": settings.artefact_z > 0,
        f"The images were interpolated once, onto a grid {settings.upsample} times finer.": settings.upsample > 1,
        "The gradient table was checked by fibre coherence (Schilling et al., 2019).": True,
        "The brain mask was that of the anatomy, after a rigid fit to the b0.": has_anatomy,
        f"Tensors were fitted to b = {', '.join(map(str, shells))} s/mm² by weighted least squares "
        "(Shi et al., 2017), and decomposed with dipy (Garyfallidis et al., 2014).": True,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)
