"""Figures of seed connectivity: each run's fit and noise, each visit's maps, and the group's tests."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.image import Image
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import (
    BLUE,
    GREY,
    PALETTE,
    REGION_COLOURS,
    VERMILION,
    Block,
    Figure,
    Folded,
    Table,
    files_of,
    new_figure,
    run_name,
)
from bids_app.report.slices import Layer, Outline, View, bounds, draw_slices, height_of, slices

SEEDS = tuple(REGION_COLOURS)
SIDED = [seed + side for seed in SEEDS for side in "LR"]
CONTRASTS = {
    "conjunction": ("Coupled with both Ce and BST", "Of the two t values, the one nearer zero."),
    "BSTvsCe": ("BST against Ce", "Paired t, where either seed's map is significant. Red: stronger with BST."),
}
MAX_SEED_FIGURES = 6
SAGITTAL = (-0.33, -0.08, 0.08, 0.33)  # of the brain's half width: about through Ce, and through BST and medial cortex


def participant_blocks(results: Results) -> Iterator[Block]:
    for transform in results.find("bold_to_anatomy"):
        yield from _coregistration(results, transform)
    for confounds in _motion_tables(results):
        yield _noise(confounds, *results.beside(confounds, "bold_carpet")[:1])
    for mean in results.find("bold_mean"):
        yield _signal(results, mean)
    for table in results.find("seed_coverage"):
        yield Table(
            f"Seeds: {run_name(table)}", "Voxels with signal, their share of the seed, and their means.", table.read()
        )
    maps = [product for product in results.find("seed_map", stat="z") if product.fields["seed"] not in SIDED]
    for visit in dict.fromkeys(map(run_name, maps)):
        own = sorted((m for m in maps if run_name(m) == visit), key=lambda m: m.fields["seed"] not in SEEDS)
        yield from (_seed_map(results, product) for product in own[:MAX_SEED_FIGURES])


def group_blocks(results: Results) -> Iterator[Block]:
    tables = [table for table in results.find("seed_group_clusters") if table.fields.get("seed") not in SIDED]
    nulls = [table for table in tables if table.read().empty]
    for table in (table for table in tables if table not in nulls):
        yield from _group_test(results, table)
    blocks = (block for table in nulls for block in _group_test(results, table))
    yield Folded(f"Maps in which nothing survives correction ({len(nulls)} of {len(tables)})", blocks)
    yield Folded(
        "Motion and signal loss", (own for sample in results.find("seed_group_sample") for own in _sample(sample))
    )


def _coregistration(results: Results, transform: Product) -> Iterator[Block]:
    uri, reference = transform.metadata["AnatomicalReference"], results.beside(transform, "bold_reference")
    anatomy = [product.entities for product in results.find("anat_preproc") if uri.endswith(product.relative)]
    white = [product for product in results.find("anat_probseg", label="WM") if product.entities in anatomy]
    if white and reference:
        outline = white[0].read()
        view = View.mosaic(outline.with_data(outline.data > 0.5), count=5, margin=0.15)
        figure = slices(
            view, Layer(reference[0].read(), through=[transform.read()]), Outline(outline, VERMILION, "White matter")
        )
        caption = f"The anatomy's white matter should follow the BOLD image. Fitted by {transform.metadata['Method']}."
        yield Figure(f"Fit to the anatomy: {run_name(transform)}", caption, figure)


def _motion_tables(results: Results) -> list[Product]:
    """A run that got no maps has only its motion."""
    tables = {
        run_name(product): product for kind in ("bold_motion", "bold_confounds") for product in results.find(kind)
    }
    return [tables[name] for name in sorted(tables)]


def _noise(product: Product, carpet: Product | None = None) -> Figure:
    table, figure = product.read(), new_figure(7.5 if carpet else 3.6)
    axes = figure.subplots(6 if carpet else 3, sharex=True, height_ratios=[1, 1, 1, 1, 2, 2][: 6 if carpet else 3])
    for panel, prefix, factor, label in zip(
        axes, ("trans", "rot"), (1, 180 / np.pi), ("Shift (mm)", "Turn (°)"), strict=False
    ):
        for axis, colour in zip("xyz", PALETTE, strict=False):
            panel.plot(factor * table[f"{prefix}_{axis}"], color=colour, linewidth=0.9, label=axis)
        panel.set_ylabel(label)
    axes[0].legend(ncols=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.95))
    axes[2].plot(table["framewise_displacement"], color=GREY, linewidth=0.9)
    axes[2].set(ylabel="FD (mm)", ylim=(0, None))
    if carpet:
        steady = table.filter(like="non_steady").sum(axis=1) == 0
        axes[3].plot(table["std_dvars"].where(steady & steady.shift(fill_value=False)), color=GREY, linewidth=0.9)
        axes[3].set_ylabel("Std. DVARS")
        _carpets(axes[4:], carpet.read(), len(table))
    axes[-1].set(xlabel="Volume", xlim=(-0.5, len(table) - 0.5))
    caption = "Bands across all voxels that line up with movement are artefacts, and should be gone after denoising. "
    return Figure(f"Motion and noise: {run_name(product)}", caption + "Dropped and censored volumes are blank.", figure)


def _carpets(axes: Any, carpet: dict[str, np.ndarray], volumes: int) -> None:
    tissues, starts, counts = np.unique(carpet["tissue"], return_index=True, return_counts=True)
    extent = (volumes - len(carpet["before"]) - 0.5, volumes - 0.5, len(carpet["tissue"]), 0)
    for panel, stage in zip(axes, ("before", "after"), strict=True):
        shown = panel.imshow(carpet[stage].T.astype(float), "gray", aspect="auto", vmin=-2.5, vmax=2.5, extent=extent)
        panel.set_yticks(starts + counts / 2, tissues)
        panel.set_ylabel(f"{stage.capitalize()} denoising")
        panel.hlines(starts[starts > 0], *extent[:2], color=VERMILION, linewidth=0.8)
    axes[0].figure.colorbar(shown, ax=axes, label="Signal (SD)", fraction=0.02, pad=0.01)


def _signal(results: Results, mean: Product) -> Figure:
    image, tsnr, outlines = mean.read(), results.beside(mean, "bold_tsnr")[0], _seed_outlines(results, mean)
    view = _view(image, outlines, rows=1)
    figure = new_figure(2 * height_of(view) + 0.5)
    upper, lower = figure.subfigures(2, squeeze=False).flat
    draw_slices(upper, view, Layer(image, label="Mean signal"), *outlines)
    draw_slices(lower, view, Layer(tsnr.read(), "magma", label="tSNR", order=0), *outlines)
    caption = (
        f"The run in {mean.fields['space']}. A dark amygdala has lost signal, and BST should border the ventricle."
    )
    return Figure(f"Signal at the seeds: {run_name(mean)}", caption, figure)


def _seed_map(results: Results, product: Product) -> Figure:
    threshold = 2 / np.sqrt(product.metadata["DegreesOfFreedom"])
    layer = Layer(product.read(), "RdBu_r", (-1, 1), "Fisher z", threshold, order=0)
    caption = (
        f"Shown past ±{threshold:.2f}, two standard errors. Rings at the brain's edge or ventricles are artefacts."
    )
    return Figure(
        f"{product.metadata['Seed']} seed: {run_name(product)}", caption, _on_template(results, product, layer)
    )


def _sample(product: Product) -> Iterator[Block]:
    table, figure = product.read(), new_figure(3.0)
    used = table["included"] == 1
    panels = (
        ("mean_fd", "max_fd", "Mean displacement (mm)", "Largest displacement (mm)"),
        ("dropout_L", "dropout_R", "Left amygdala / striatum", "Right amygdala / striatum"),
    )
    for axes, (x, y, across, up) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.scatter(table[x][used], table[y][used], 16, BLUE, label=f"Included ({used.sum()})")
        axes.scatter(table[x][~used], table[y][~used], 24, VERMILION, marker="x", label=f"Excluded ({(~used).sum()})")
        axes.set(xlabel=across, ylabel=up)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    yield Figure(
        f"Motion and signal loss: {run_name(product)}",
        "Each point is a visit.",
        figure,
        name=f"connectivity_sample_{run_name(product)}",
        numbers=table,
    )
    if not used.all():
        excluded = table.loc[~used, ["participant_id", "session_id", "reason"]].dropna(axis=1, how="all")
        yield Table(f"Excluded: {run_name(product)}", "These visits are in no group result of connectivity.", excluded)


def _group_test(results: Results, table: Product) -> Iterator[Block]:
    maps = {
        (product.fields["stat"], product.fields.get("desc")): product
        for product in results.beside(table, "seed_group_map", **table.fields)
    }
    clusters, metadata, seed = table.read(), table.metadata, table.fields.get("seed")
    title, caption = CONTRASTS.get(table.fields.get("contrast", ""), (f"{seed} seed", "One-sample t."))
    name = f"connectivity_{run_name(table)}_{seed or table.fields.get('contrast')}"
    if "Participants" in metadata:
        caption += " n = {Participants}; |t| > {Threshold:.2f} among {VoxelsTested} voxels.".format_map(metadata)
    if len(clusters):
        top = float(clusters["t"].abs().median()) * 1.5
        layer = Layer(maps["t", "sidak"].read(), "RdBu_r", (-top, top), "t", threshold=0, order=0)
        yield Figure(
            f"{title}: {run_name(table)}",
            caption,
            _on_template(results, table, layer, clusters),
            name=name,
            numbers=clusters,
        )
    elif seed:
        layer = Layer(maps["effect", None].read(), "RdBu_r", (-0.6, 0.6), "Mean effect", threshold=0.15, order=0)
        caption += " Nothing is significant, so the mean effect is shown, which is not a test."
        yield Figure(
            f"{title}: {run_name(table)}",
            caption,
            _on_template(results, table, layer),
            name=name,
            numbers=files_of(maps["effect", None]),
        )
    found = "Coordinates are in mm, and volumes in mm³." if len(clusters) else "No cluster is significant."
    yield Table(f"Clusters. {title}: {run_name(table)}", found, clusters)


def _on_template(results: Results, product: Product, layer: Layer, clusters: pd.DataFrame | None = None) -> Any:
    brains = [brain.read() for brain in results.find("template_brain", tpl=product.fields["space"])[:1]]
    outlines = _seed_outlines(results, product)
    extent = brains[0] if brains else layer.image.with_data(np.isfinite(layer.image.data))
    view = _view(extent, outlines, rows=3)
    if clusters is not None:
        peaks = clusters.loc[clusters["peak"] == 1, "z"].drop_duplicates()[:5]
        view = View(
            view.box,
            [view.rows[0], [("z", z) for z in sorted([*peaks, *(z for _, z in view.rows[1])][:5])], view.rows[2]],
        )
    dimmed = [Layer(brain, limits=(0, 1.5 * float(brain.data.max()))) for brain in brains]
    return slices(view, *dimmed, layer, *outlines)


def _view(brain: Image, seeds: list[Outline], rows: int) -> View:
    """Coronal and axial cuts through each seed; then axial cuts through the brain, and sagittal ones."""
    mosaic = View.mosaic(brain, count=5, axes="z", margin=0.03)
    centres = [bounds(seed.image).mean(axis=0) for seed in seeds] or [mosaic.box.mean(axis=0)]
    through = [(axis, float(centre["xyz".index(axis)])) for centre in centres for axis in "yz"]
    middle, half = mosaic.box[:, 0].mean(), np.ptp(mosaic.box[:, 0]) / 2
    sagittal = [("x", float(middle + share * half)) for share in SAGITTAL]
    return View(mosaic.box, [through, *mosaic.rows, sagittal][:rows])


def _seed_outlines(results: Results, product: Product) -> list[Outline]:
    wanted = {"tpl": product.fields["space"], "atlas": "EAc"}
    if not results.find("template_atlas", **wanted):
        return []
    labels, names = results.read("template_atlas", **wanted), results.read("template_atlas_names", **wanted)
    masks = {seed: np.isin(labels.data, names["index"][names["name"].str.startswith(f"{seed}_")]) for seed in SEEDS}
    return [Outline(labels.with_data(mask), REGION_COLOURS[seed], seed) for seed, mask in masks.items() if mask.any()]
