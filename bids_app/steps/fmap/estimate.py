"""A field in Hz, by each route."""

from collections.abc import Sequence

from bids_app.inputs.fmap.encoding import Epi
from bids_app.inputs.fmap.measured import PhaseMap
from bids_app.methods.fmap.anatomical import from_anatomy
from bids_app.methods.fmap.distortion import Distortion
from bids_app.methods.fmap.reversed import from_reversed
from bids_app.methods.image import Image
from bids_app.methods.masks import foreground
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.steps.anat.results import Anatomy
from bids_app.steps.fmap import quality, text
from bids_app.steps.fmap.correct import first_fit


def estimate_from_phase(phase: PhaseMap, out: Derivatives) -> None:
    measured, magnitude = phase.read()
    _write(measured.field, magnitude or measured.field.with_data(measured.mask), "phase", magnitude is not None, out)
    out.note(quality.size(measured.field.data[measured.mask]))
    out.note(quality.wraps(measured))
    out.describe(text.PHASE)


def estimate_from_reversed(images: Sequence[Epi], out: Derivatives) -> None:
    matched = from_reversed([image.read() for image in images], [image.per_hertz for image in images])
    _write(matched.field, matched.mean, "reversed", True, out)
    out.note(quality.size(matched.field.data[foreground(matched.mean).data]))
    out.note(quality.agreement(matched))
    out.describe(text.REVERSED)


def estimate_from_anatomy(epi: Epi, anat: Results, seed: int, out: Derivatives) -> None:
    scan, anatomy = epi.read(), Anatomy(anat)
    fit = first_fit(scan, epi.source.path.parent.name, anatomy, seed).fit
    field = from_anatomy(scan, epi.per_hertz, anatomy.t1w, anatomy.mask, fit)
    corrected = Distortion(field, epi.per_hertz).undone(scan)
    _write(field, corrected, "anatomy", True, out)
    out.note(quality.size(field.data[foreground(corrected).data]))
    out.describe(text.ANATOMY)


def _write(field: Image, picture: Image, method: str, has_picture: bool, out: Derivatives) -> None:
    out.write("fmap_field", field, metadata={"Method": method})
    out.write("fmap_magnitude", picture, metadata={"IsMask": not has_picture})
