"""Figures of the anatomy: the mask, the tissues, the fit to the template, and where Ce and BST lie."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_app.methods.image import Image
from bids_app.methods.register.scales import centroid, diameter
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import (
    BLUE,
    REGION_COLOURS,
    VERMILION,
    YELLOW,
    Block,
    Figure,
    Folded,
    Table,
    files_of,
    new_figure,
)
from bids_app.report.slices import Layer, Outline, View, draw_slices, height_of, slices

GREYS = (0, 1700)  # the brain's median is 1000
WORST = 4  # visits shown at group level


def participant_blocks(results: Results) -> Iterator[Block]:
    for reference in results.find("anat_preproc"):
        own, name = _of_visit(results, reference), join_entities(reference.entities)
        head, mask = _cropped(own, reference)
        scan, view = Layer(head, limits=GREYS), View.mosaic(mask, margin=0.12)
        outlines = Outline(mask, VERMILION, "brain mask"), Outline(own.read("anat_probseg", label="WM"), YELLOW, "WM")
        caption = (
            "The mask should hold the whole brain and no muscle, eye or skull; the inner line follows white matter."
        )
        yield Figure(f"Brain mask and tissues: {name}", caption, slices(view, scan, *outlines))
        for t2w in own.find("anat_t2w"):
            figure = slices(replace(view, rows=view.rows[1:2]), Layer(t2w.read()), *outlines)
            yield Figure(f"T2w on the T1w: {name}", "The T1w's outlines should fit the T2w too.", figure)
        yield from _in_template(results, own, scan, name)
        figure = new_figure(2 * height_of((views := _seed_views(own, mask))[0]) + 0.9)
        for panel, seed, view in zip(figure.subfigures(2, squeeze=False).flat, REGION_COLOURS, views, strict=True):
            draw_slices(panel, view, scan, *_seed_outlines(own), title=seed)
        caption = "Ce lies at the top of the amygdala. BST lies beside the anterior commissure, below the ventricle."
        yield Figure(f"Ce and BST in the scan: {name}", caption + _uncertainty(own), figure)
        for volumes in results.find("anat_volumes", atlas="EAc", sub=reference.subject, ses=reference.session):
            yield Table(f"Volumes: {name}", "In mm³. The amygdala includes Ce.", volumes.read().drop(columns="index"))


def group_blocks(results: Results) -> Iterator[Block]:
    yield Folded("The fits to the template", _fits(results))


def _fits(results: Results) -> Iterator[Block]:
    for mean in results.find("anat_group_mean"):
        view = View.mosaic(results.read("template_mask", tpl=mean.entities["space"]))
        caption = (
            f"Of {mean.metadata['Participants']} participants. The sharper the deep structures, the better the fits."
        )
        figure, name = slices(view, Layer(mean.read(), limits=GREYS)), f"anat_mean_{join_entities(mean.entities)}"
        yield Figure(f"Mean scan in {mean.entities['space']}", caption, figure, name=name, numbers=files_of(mean))
    values = results.only("anat").quality()
    fits = values[values["name"] == "eac_fit"].nsmallest(WORST, "value")
    if fits.empty:
        return
    figure = new_figure(2.1 * len(fits))
    for panel, row in zip(figure.subfigures(len(fits), squeeze=False)[:, 0], fits.itertuples(), strict=True):
        reference = results.one("anat_preproc", sub=row.entities["sub"], ses=row.entities.get("ses"))
        own = _of_visit(results, reference)
        head, mask = _cropped(own, reference)
        ce, bst = _seed_views(own, mask)
        view, title = View(ce.box, [[*ce.rows[0][:3], *bst.rows[0][:3]]]), join_entities(reference.entities)
        draw_slices(panel, view, Layer(head, limits=GREYS), *_seed_outlines(own), title=f"{title}: r = {row.value:.2f}")
    numbers = fits[["participant_id", "session_id", "value"]].rename(columns={"value": "eac_fit"})
    caption = "If these are right, the others probably are."
    yield Figure("The poorest fits near Ce and BST", caption, figure, name="anat_poorest", numbers=numbers)


def _in_template(results: Results, own: Results, scan: Layer, name: str) -> Iterator[Block]:
    transform, contrast = own.one("anat_to_template"), own.one("anat_preproc").fields["contrast"]
    wanted = {"tpl": transform.fields["space"], "cohort": None}
    brains = results.find("template_brain", contrast=contrast, **wanted) or results.find("template_brain", **wanted)
    for brain in (product.read() for product in brains[:1]):
        view = View.mosaic(brain)
        edges = Outline(brain.with_data(brain.data > 0), BLUE, "template's brain")
        figure = slices(view, replace(scan, through=[transform.read()]), edges)
        caption = "The picture alternates between the scan and the template. Sulci and ventricles should stay in place."
        yield Figure(f"Fit to {wanted['tpl']}: {name}", caption, figure, slices(view, Layer(brain), edges))


def _uncertainty(own: Results) -> str:
    values = own.quality().set_index("name")["value"]
    known = [f"{seed} by {values[key]:.2f} mm" for seed in REGION_COLOURS if (key := f"{seed}_uncertainty") in values]
    return f" Other fits move {' and '.join(known)}." if known else ""


def _of_visit(results: Results, reference: Product) -> Results:
    """The one step that wrote the reference."""
    records = [r for r in results.only("anat", subject=reference.subject).done if r.step == "anatomy"]
    return replace(results, records=tuple(r for r in records if r.entities == reference.entities))


def _cropped(own: Results, reference: Product) -> tuple[Image, Image]:
    mask = own.read("anat_mask")
    head, mask = (image.cropped(mask.data > 0, 0.3 * diameter(mask)) for image in (reference.read(), mask))
    return head, mask


def _seeds(own: Results) -> dict[str, Image]:
    """Each side that has any voxel."""
    labels, table = own.read("anat_atlas", atlas="EAc"), own.read("anat_atlas_names", atlas="EAc")
    labels = labels.cropped(labels.data > 0, 2 * labels.grid.spacing.max()) if labels.data.any() else labels
    names = table[table["name"].str[:-2].isin(list(REGION_COLOURS))].set_index("index")["name"]
    masks = {name: labels.with_data(labels.data == index) for index, name in names.items()}
    return {name: mask for name, mask in masks.items() if mask.data.any()}


def _seed_outlines(own: Results) -> list[Outline]:
    return [Outline(mask, REGION_COLOURS[name[:-2]], name[:-2], level=0.4) for name, mask in _seeds(own).items()]


def _seed_views(own: Results, mask: Image) -> list[View]:
    seeds = _seeds(own)
    places = [[centroid(seeds.get(seed + side, mask)) for side in ("_L", "_R")] for seed in REGION_COLOURS]
    box = np.mean(places, axis=(0, 1)) + 0.38 * diameter(mask) * np.array([[-1], [1]])
    return [replace(View.orthogonal(mask, points, width=1), box=box) for points in places]
