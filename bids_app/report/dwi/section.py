"""Figures of diffusion: each scan's volumes, tensors and fit to the template; the group's atlases and tracts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.image import Image
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE, GREEN, REGION_COLOURS, VERMILION, Block, Figure, Table, files_of, new_figure
from bids_app.report.dwi.tracts import tract_blocks
from bids_app.report.slices import Layer, Outline, View, draw_slices, height_of, slices

AXES = {"x": VERMILION, "y": GREEN, "z": BLUE}
COLOURS = "Red is left–right, green front–back and blue up–down"
BRIGHT_FA = 0.7


def participant_blocks(results: Results) -> Iterator[Block]:
    for volumes in results.find("dwi_volumes"):
        scan, name = _Scan(results, volumes), join_entities(volumes.entities)
        yield _volumes(name, volumes.read(), scan.one("dwi_slices").read())
        yield _maps(name, scan)
        yield _directions(name, scan)
        for transform in scan.find("dwi_to_anat"):
            yield from _on_anatomy(name, results, scan, transform)
        for fa in scan.find("dwi_space_map", param="fa"):
            yield from _in_template(name, results, fa)
        for table in scan.find("dwi_regions"):
            means = table.read()
            means[["md", "ad", "rd"]] *= 1000
            yield Table(f"Regional means: {name}", "Diffusivities are in µm²/ms, which is 0.001 mm²/s.", means)


def group_blocks(results: Results) -> Iterator[Block]:
    for atlas in sorted(results.find("dwi_atlas_map", param="colorfa"), key=lambda p: "cohort" not in p.fields):
        yield _atlas(atlas)
    yield from tract_blocks(results)


class _Scan:
    """The outputs that have exactly one scan's entities."""

    def __init__(self, results: Results, of: Product) -> None:
        self._results, self._entities = results, of.entities

    def find(self, kind: str, **fields: str) -> list[Product]:
        return [product for product in self._results.find(kind, **fields) if product.entities == self._entities]

    def one(self, kind: str, **fields: str) -> Product:
        return self.find(kind, **fields)[0]


def _volumes(name: str, table: pd.DataFrame, changes: pd.DataFrame) -> Figure:
    figure = new_figure(5.5)
    shifts, turns, signal = figure.subplots(3, sharex=True, height_ratios=[1, 1, 2])
    for axis, colour in AXES.items():
        shifts.plot(table[f"trans_{axis}"], color=colour, label=axis, linewidth=1)
        turns.plot(np.degrees(table[f"rot_{axis}"]), color=colour, linewidth=1)
    shifts.set(ylabel="Shift (mm)")
    shifts.legend(ncols=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
    turns.set(ylabel="Turn (°)")
    shown = signal.imshow(100 * changes.to_numpy(float).T, "RdBu_r", vmin=-30, vmax=30, origin="lower", aspect="auto")
    dropped = np.flatnonzero(table["dropped"])
    signal.plot(dropped, np.ones(len(dropped)), "kv", transform=signal.get_xaxis_transform(), clip_on=False)
    signal.set(xlabel="Volume", ylabel="Slice", facecolor="0.85")
    signal.xaxis.get_major_locator().set_params(integer=True)
    figure.colorbar(shown, label="Signal against prediction (%)")
    caption = (
        f"A blue cell is a slice that lost signal; grey is not judged. Triangles: the {len(dropped)} dropped volumes."
    )
    return Figure(f"Motion and artefacts: {name}", caption, figure)


def _maps(name: str, scan: _Scan) -> Figure:
    mask, md = scan.one("dwi_mask").read(), scan.one("dwi_map", param="md").read()
    view = View.mosaic(mask, count=6, axes="z")
    figure = new_figure(3 * height_of(view) + 0.3)
    rows = figure.subfigures(3, squeeze=False).ravel()
    draw_slices(rows[0], view, Layer(scan.one("dwi_reference").read(), label="b0"), Outline(mask, VERMILION))
    draw_slices(rows[1], view, Layer(scan.one("dwi_map", param="fa").read(), limits=(0, 1), label="FA"))
    draw_slices(rows[2], view, Layer(md.with_data(1000 * md.data), "magma", (0, 2), "MD (µm²/ms)"))
    caption = "The mask should follow the brain. A bright rim in FA, or stripes, mean motion or eddy currents are left."
    return Figure(f"Mask and tensor maps: {name}", caption, figure)


def _directions(name: str, scan: _Scan) -> Figure:
    figure = new_figure(3.4)
    _draw_directions(figure, scan.one("dwi_map", param="colorfa").read(), scan.one("dwi_map", param="v1").read())
    caption = f"{COLOURS}. The dashes should follow the bundles round their bends; a flipped axis sets them across."
    return Figure(f"Fibre directions: {name}", caption, figure)


def _on_anatomy(name: str, results: Results, scan: _Scan, transform: Product) -> Iterator[Block]:
    uri = transform.metadata["AnatomicalReference"]
    visits = [product.entities for product in results.find("anat_preproc") if uri.endswith(product.relative)]
    for white in (product.read() for product in results.find("anat_probseg", label="WM") if product.entities in visits):
        fa = Layer(scan.one("dwi_map", param="fa").read(), limits=(0, 0.8), label="FA", through=[transform.read()])
        view = View.mosaic(white.with_data(white.data > 0.5), count=5, margin=0.15)
        figure = slices(view, fa, Outline(white, VERMILION, "White matter"))
        yield Figure(f"Fit to the anatomy: {name}", "The anatomy's white matter should enclose the high FA.", figure)


def _in_template(name: str, results: Results, product: Product) -> Iterator[Block]:
    space = product.fields["space"]
    for brain in results.find("template_brain", tpl=space)[:1]:
        mask = results.read("template_mask", tpl=space)
        view, outlines = (
            View.mosaic(mask, count=6),
            [Outline(mask, GREEN, "Template's brain"), *_seeds(results, space)],
        )
        figure = slices(view, Layer(product.read(), limits=(0, 0.8)), *outlines)
        caption = f"FA, from 0 to 0.8, alternates with {space}. High FA should lie on its white matter."
        yield Figure(f"Fit to the template: {name}", caption, figure, slices(view, Layer(brain.read()), *outlines))


def _seeds(results: Results, space: str) -> Iterator[Outline]:
    labels, names = (results.read(kind, tpl=space, atlas="EAc") for kind in ("template_atlas", "template_atlas_names"))
    for seed, colour in REGION_COLOURS.items():
        own = names.loc[names["name"].isin([f"{seed}_L", f"{seed}_R"]), "index"]
        yield Outline(labels.with_data(np.isin(labels.data, own)), colour, seed)


def _atlas(product: Product) -> Figure:
    figure, about = new_figure(3.4), product.metadata
    _draw_directions(figure, product.read())
    name = " ".join(filter(None, [product.fields["space"], product.fields.get("cohort")]))
    caption = f"Scans: {about['Scans']}. Participants: {about['Participants']}. {COLOURS}. {about.get('Note', '')}"
    return Figure(f"DTI atlas: {name}", caption.strip(), figure, name=f"dwi_atlas_{name}", numbers=files_of(product))


def _draw_directions(figure: Any, colours: Image, v1: Image | None = None) -> None:
    """The stored slices nearest to the three planes, so that each dash is one voxel's own direction."""
    inside = colours.data.max(axis=-1) > 0
    colours, v1 = colours.cropped(inside).canonical(), v1 and v1.cropped(inside).canonical()
    size = np.array(colours.grid.shape) * colours.grid.spacing
    planes = [(2, 0, 1, 0.55, "LR"), (1, 0, 2, 0.5, "LR"), (0, 1, 2, 0.45, "PA")]
    panels = figure.subplots(1, 3, width_ratios=[size[across] / size[up] for _, across, up, *_ in planes])
    for axes, (axis, across, up, place, ends) in zip(panels, planes, strict=True):
        index = int(place * colours.grid.shape[axis])
        plane = np.take(colours.data, index, axis)
        axes.imshow(
            np.clip(plane.swapaxes(0, 1) / BRIGHT_FA, 0, 1), origin="lower", extent=(0, size[across], 0, size[up])
        )
        if v1:
            strong = np.linalg.norm(plane, axis=-1) > 0.3
            spacing = colours.grid.spacing[[across, up]]
            vectors = np.take(v1.data, index, axis)[strong] @ (v1.affine[:3, :3] / v1.grid.spacing)[:, [across, up]]
            style = {"headaxislength": 0, "headlength": 0, "width": 0.002, "color": "white", "pivot": "middle"}
            axes.quiver(
                *((np.argwhere(strong) + 0.5) * spacing).T,
                *vectors.T,
                scale_units="xy",
                scale=1 / spacing.min(),
                **style,
            )
        axes.set(xticks=[0.03 * size[across], 0.97 * size[across]], xticklabels=list(ends), yticks=[])
        axes.tick_params(length=0)
