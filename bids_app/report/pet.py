"""PET figures: the frames, the coregistration, the place of the regions, and their uptake."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_app.methods.image import Image
from bids_app.methods.register.scales import diameter
from bids_app.methods.resample import sample
from bids_app.methods.transforms import Chain, Transform
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import (
    BLUE,
    GREEN,
    GREY,
    REGION_COLOURS,
    SKY,
    Block,
    Figure,
    Folded,
    Link,
    Table,
    files_of,
    new_figure,
)
from bids_app.report.slices import Layer, Outline, View, draw_slices, height_of, slices

SHOWN = ("Ce_L", "Ce_R", "BST_L", "BST_R", "amygdala_L", "amygdala_R", "motor_L", "motor_R")
RATIO = "Uptake (ratio)"
RESOLUTION = (
    "Ce and BST are no larger than a scanner's resolution, and a macaque's are smaller: their means hold much of "
    "the surrounding tissue."
)


def participant_blocks(results: Results) -> Iterator[Block]:
    for static in results.find("pet_static"):
        name = join_entities(static.entities)
        for frames in results.beside(static, "pet_frames"):
            yield _frames(frames.read(), name)
        for transform in results.beside(static, "pet_to_t1w"):
            yield from _coregistration(results, static, transform, name)
        for scaled in results.beside(static, "pet_scaled"):
            yield from _in_template(results, scaled, f"Uptake in the template: {name}")
        for uptake in results.beside(static, "pet_uptake"):
            lacks = uptake.metadata.get("SUVLacks")
            no_suv = f" There is no SUV, which lacks: {'; '.join(lacks)}." if lacks else ""
            caption = f"{RESOLUTION} scanner_voxels is a region's size in the PET's own voxels.{no_suv}"
            yield Table(f"Regional uptake: {name}", caption, uptake.read())


def group_blocks(results: Results) -> Iterator[Block]:
    for product in results.find("pet_group_uptake"):
        table = product.read()
        table = table[(table["atlas"] == "EAc") & table["name"].isin(SHOWN)]
        for tracer, scans in table.groupby(table["recording"].str.extract("(trc-[^_]+)")[0].fillna("PET")):
            yield _spread(scans, tracer)
        yield Link("Uptake in every region", "All scans and atlases in one table.", product.relative)
    for mean in results.find("pet_group_mean"):
        title = f"Mean uptake of {mean.metadata['Participants']} participants: {join_entities(mean.entities)}"
        yield Folded(title, _in_template(results, mean, title))


def _frames(table: pd.DataFrame, name: str) -> Figure:
    figure = new_figure(2.6)
    has_motion = "displacement" in table
    panels = figure.subplots(1, 1 + has_motion, squeeze=False)[0]
    is_timed = table["onset"].notna().all()
    ends = table["onset"] + table["duration"] if is_timed else table["duration"].cumsum()
    middles = (ends - table["duration"] / 2) / 60
    panels[0].errorbar(middles, table["activity"], xerr=table["duration"] / 120, fmt="o", color=BLUE, markersize=3)
    panels[0].set(ylabel="mean activity (scan's units)", ylim=(0, 1.1 * table["activity"].max()))
    if has_motion:
        panels[1].plot(middles, table["displacement"], "o-", color=BLUE, markersize=3)
        if (lent := table["fitted"] == 0).any():
            panels[1].plot(
                middles[lent], table["displacement"][lent], "x", color=GREY, markersize=8, label="not fitted"
            )
            panels[1].legend(frameon=False)
        panels[1].set(ylabel="head displacement (mm)", ylim=(0, max(1, 1.1 * table["displacement"].max())))
    for axes in panels:
        axes.set_xlabel("minutes after injection" if is_timed else "minutes of scanning")
    caption = "Activity should change smoothly. Motion between frames is corrected; that within a frame blurs it."
    return Figure(f"Frames: {name}", caption, figure)


def _coregistration(results: Results, static: Product, transform: Product, name: str) -> Iterator[Figure]:
    used = transform.metadata["AnatomicalReference"].removeprefix("bids::")
    for reference in (product for product in results.find("anat_preproc") if product.relative == used):
        mask = results.beside(reference, "anat_mask")[0].read()
        white = results.beside(reference, "anat_probseg", label="WM")[0].read()
        view, outlines = View.mosaic(mask, 5), (Outline(mask, SKY, "brain"), Outline(white, GREEN, "white matter"))
        units = f"activity ({static.metadata.get('Units', 'unit not given')})"
        image, to_t1w = static.read(), transform.read()
        pet = Layer(image, "magma", _limits(image, mask, to_t1w), units, through=[to_t1w])
        caption = "Uptake should fill the brain's outline, and with FDG be brightest just outside the white matter."
        anatomy = slices(view, Layer(reference.read(), label="anatomy"), *outlines)
        yield Figure(f"PET on the anatomy: {name}", caption, slices(view, pet, *outlines), anatomy)


def _in_template(results: Results, product: Product, title: str) -> Iterator[Figure]:
    space = {**product.entities, **product.fields}["space"]
    for found in results.find("template_mask", tpl=space, cohort=None)[:1]:
        image, mask, seeds = product.read(), found.read(), _seeds(results, space)
        layer = Layer(image, "gray", _limits(image, mask), RATIO)
        outlines = [Outline(mask, GREEN), *(Outline(m, REGION_COLOURS[name], name) for name, m in seeds.items())]
        centres = [_centre_of_left(seed) for seed in seeds.values()]
        views = [View.mosaic(mask, 6, "z")] + [View.orthogonal(mask, centres, 0.8 * diameter(mask))] * bool(centres)
        figure = new_figure(sum(map(height_of, views)) + 0.5)
        parts = figure.subfigures(len(views), squeeze=False, height_ratios=[height_of(v) + 0.3 for v in views])[:, 0]
        for part, view in zip(parts, views, strict=True):
            draw_slices(part, view, layer, *(outlines if view is views[-1] else outlines[:1]))
        caption = "The brain should fill the template's outline. Below are cuts through Ce, then BST."
        yield Figure(
            title, caption, figure, name=f"pet_mean_{join_entities(product.entities)}", numbers=files_of(product)
        )


def _limits(image: Image, brain: Image, *through: Transform) -> tuple[float, float]:
    """From the brain alone, with room above cortex for a hot nucleus."""
    points = brain.grid.to_world(np.argwhere(brain.data[::3, ::3, ::3]) * 3)
    return 0, 1.2 * float(np.percentile(np.nan_to_num(sample(image, Chain(through).pull(points))), 99)) or 1


def _seeds(results: Results, space: str) -> dict[str, Image]:
    wanted = {"tpl": space, "atlas": "EAc", "cohort": None}
    if not results.find("template_atlas", **wanted):
        return {}
    labels, names = results.read("template_atlas", **wanted), results.read("template_atlas_names", **wanted)
    masks = {seed: np.isin(labels.data, names["index"][names["name"].str[:-2] == seed]) for seed in REGION_COLOURS}
    return {seed: labels.with_data(mask) for seed, mask in masks.items() if mask.any()}


def _centre_of_left(region: Image) -> np.ndarray:
    points = region.grid.points(region.data)
    return points[points[:, 0] <= np.median(points[:, 0])].mean(axis=0)


def _spread(table: pd.DataFrame, tracer: str) -> Figure:
    figure = new_figure(2.8)
    axes, rng = figure.subplots(), np.random.default_rng(0)
    names = [name for name in SHOWN if (table["name"] == name).any()]
    for place, name in enumerate(names):
        values = table.loc[table["name"] == name, "mean"]
        size, colour = 18 if len(values) < 100 else 4, REGION_COLOURS.get(name[:-2], GREY)
        axes.scatter(place + rng.uniform(-0.2, 0.2, len(values)), values, size, colour, linewidths=0)
    axes.axhline(1, color=GREY, linewidth=0.5)
    sides = [f"{'Left' if name.endswith('L') else 'Right'} {name[:-2]}" for name in names]
    axes.set(xticks=range(len(names)), xticklabels=sides, ylabel=RATIO)
    caption = f"A point for each scan; check any that lies apart. {RESOLUTION}"
    return Figure(f"Regional uptake: {tracer}", caption, figure, name=f"pet_uptake_{tracer}", numbers=table)
