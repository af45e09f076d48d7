"""Within a scan's own step: place its field, check that it helps, and say what was done."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_app.methods import register
from bids_app.methods.dwi.mask import brain_mask, to_anatomy
from bids_app.methods.fmap.distortion import Distortion
from bids_app.methods.fmap.placement import STILL, Comparison, compared, placed
from bids_app.methods.image import Image
from bids_app.methods.masks import foreground
from bids_app.outputs.findings import Flag
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.anat.coregistration import Coregistration
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.fmap import quality, text


@dataclass(frozen=True)
class Correction:
    """What planning found for a scan."""

    datatype: str
    per_hertz: np.ndarray | None = None
    matched_by: str = ""
    problem: Flag | None = None


def correct(
    reference: Image,
    correction: Correction | None,
    field: Results | None,
    anatomy: Anatomy | None,
    seed: int,
    out: Derivatives,
    is_shown: bool = True,
) -> Distortion | None:
    """The distortion to undo, where the head lies in `reference`. If it cannot be used, a flag says why."""
    if correction is None or not reference.data.max() > 0:
        return None
    if field is None or correction.per_hertz is None or not field.done:
        out.note([correction.problem or quality.no_field(field)])
        return None
    hertz, magnitude = field.one("fmap_field"), field.one("fmap_magnitude")
    picture = None if magnitude.metadata["IsMask"] else magnitude.read()
    distortion = placed(hertz.read(), picture, reference, correction.per_hertz)
    comparison = _compare(reference, distortion, correction.datatype, anatomy, picture, seed)
    objection = quality.objection(comparison, hertz)
    out.note(filter(None, [objection]))
    if is_shown:
        about = {"Applied": not objection, "ShiftPerHertz": correction.per_hertz, "Field": out.uri(hertz)}
        about |= {"MatchedBy": correction.matched_by}
        out.write("fmap_placed", distortion.field, metadata=about, datatype=correction.datatype)
        out.write("fmap_distorted", reference, datatype=correction.datatype)
        out.note(quality.correction(distortion, reference, comparison, anatomy, not objection))
        out.describe([] if objection else text.CORRECTION)
    return None if objection else distortion


def applied(results: Results | None) -> Distortion | None:
    """What `correct` gave in an earlier step."""
    for product in results.find("fmap_placed") if results else ():
        if product.metadata["Applied"]:
            return Distortion(product.read(), np.array(product.metadata["ShiftPerHertz"]))
    return None


def first_fit(image: Image, datatype: str, anatomy: Anatomy, seed: int) -> Coregistration:
    """As the scan's own analysis would make it."""
    if datatype == "dwi":
        search = partial(to_anatomy, image, brain_mask(image, image), anatomy.brain, anatomy.mask, seed)
    else:
        search = partial(register.rigid, image, anatomy.t1w, anatomy.mask, seed=seed)
    return Coregistration.of(image, anatomy.interior, search)


def _compare(
    scan: Image, distortion: Distortion, datatype: str, anatomy: Anatomy | None, picture: Image | None, seed: int
) -> Comparison | None:
    """With no anatomy, the field's own picture is the undistorted image."""
    if anatomy:
        return compared(scan, distortion, anatomy.t1w, anatomy.mask, first_fit(scan, datatype, anatomy, seed).fit)
    return compared(scan, distortion, picture, foreground(picture).data, STILL) if picture else None
