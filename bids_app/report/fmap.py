"""Susceptibility distortion: each field, and each scan before and after its correction."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from bids_app.methods.fmap.distortion import Distortion
from bids_app.methods.masks import foreground
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import VERMILION, Block, Figure
from bids_app.report.slices import Layer, Outline, View, slices

ROUTES = {"phase": "a field map", "reversed": "reversed scans", "anatomy": "a fit to the anatomy"}
FITS = ("bold_to_anatomy", "dwi_to_anat")


def participant_blocks(results: Results) -> Iterator[Block]:
    for field in results.find("fmap_field"):
        yield _field(field, _beside(results, field, "fmap_magnitude")[0])
    for field in results.find("fmap_placed"):
        yield _before_and_after(results, field)


def _beside(results: Results, product: Product, *kinds: str) -> list[Product]:
    """In one folder too, since scans of two kinds can have the same entities."""
    found = (other for kind in kinds for other in results.beside(product, kind))
    return [other for other in found if other.path.parent == product.path.parent]


def _field(product: Product, magnitude: Product) -> Figure:
    field, picture = product.read(), magnitude.read()
    head = foreground(picture)
    limit = float(np.percentile(np.abs(field.data[head.data]), 99)) or 1.0
    inside = ndimage.binary_fill_holes(ndimage.binary_dilation(head.data, iterations=2))
    field = field.with_data(np.where(inside, field.data, np.nan))  # in the air it is only carried on
    layers = Layer(picture), Layer(field, "RdBu_r", (-limit, limit), "field (Hz)", alpha=0.6)
    caption = f"From {ROUTES[product.metadata['Method']]}. It should be smooth, and strongest by the sinuses and ears."
    return Figure(f"Field: {join_entities(product.entities)}", caption, slices(View.mosaic(head, 6, "zx"), *layers))


def _before_and_after(results: Results, product: Product) -> Figure:
    about, scan = product.metadata, _beside(results, product, "fmap_distorted")[0].read()
    corrected = Distortion(product.read(), np.array(about["ShiftPerHertz"])).undone(scan)
    outlines, view = list(_anatomy(results, product)), View.mosaic(foreground(corrected), 5, "zx")
    limits = (0.0, float(np.percentile(scan.data[foreground(scan).data], 98)))
    titles = "before", "after" if about["Applied"] else "with the correction that was not used"
    before, after = (
        slices(view, Layer(image, limits=limits), *outlines, title=title)
        for image, title in zip((scan, corrected), titles, strict=True)
    )
    values = results.quality().query("family == 'fmap' and name.str.startswith('shift_')").dropna(subset="value")
    shifts = [
        f"{row.name[6:]} by {row.value:.1f} mm" for row in values.itertuples() if row.entities == product.entities
    ]
    caption = f"{about['Field'].rpartition('/')[2]}, matched by {about['MatchedBy']}."
    caption += f" It had moved {' and '.join(shifts)}." * bool(shifts)
    return Figure(
        f"Distortion: {product.path.parent.name} of {join_entities(product.entities)}", caption, after, before
    )


def _anatomy(results: Results, product: Product) -> Iterator[Outline]:
    for fit in _beside(results, product, *FITS):
        uri = fit.metadata["AnatomicalReference"]
        owners = [own.entities for own in results.find("anat_preproc") if uri.endswith(own.relative)]
        for mask in (own for own in results.find("anat_mask") if own.entities in owners):
            yield Outline(mask.read(), VERMILION, "The anatomy's brain", through=[fit.read().inverse()])
