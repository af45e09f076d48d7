"""Voxelwise tests: the map, what survives each correction, and its clusters."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bids_app.methods.image import Image
from bids_app.outputs.names import join_entities
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import GREEN, PURPLE, YELLOW, Block, Figure, Folded, Link, Table, new_figure
from bids_app.report.slices import Layer, Outline, View, draw_slices, height_of
from bids_app.report.statistics.measures import words_of

MAX_MAPS, MAX_CLUSTERS = 16, 15
SAID = ("seed", "param", "space", "test", "contrast")  # in a title's words


def map_blocks(results: Results) -> Iterator[Block]:
    """Those that a formula asked for come first, then by how much survives correction. With nothing, one is folded."""
    maps = [product for product in results.find("statistics_map") if product.fields["stat"] != "effect"]
    clusters = {join_entities(own.entities): own.read() for own in results.find("statistics_clusters")}
    surviving = {own: clusters[join_entities(own.entities)].query("correction != 'uncorrected'") for own in maps}
    is_null = {own: table.empty for own, table in surviving.items()}
    shown = sorted(maps, key=lambda own: (is_null[own], "test" not in own.entities, -surviving[own]["volume"].sum()))
    del shown[MAX_MAPS:]
    for product in (product for product in shown if not is_null[product]):
        yield from _voxelwise(results, product)
    if nulls := sum(is_null.values()):
        blocks = (block for product in shown if is_null[product] for block in _voxelwise(results, product))
        yield Folded(f"Maps in which nothing survives correction ({nulls} of {len(maps)})", blocks)
    if maps:
        yield Link("All voxelwise maps", "Effects, t, p, thresholded maps and cluster tables.", "group/voxelwise")


def _voxelwise(results: Results, product: Product) -> Iterator[Block]:
    def sibling(kind: str, **fields: str) -> Any:
        return results.beside(product, kind, **fields)[0].read()

    entities, about, t = product.entities, product.metadata, product.read()
    maps = f"{entities['seed']} seed maps" if "seed" in entities else entities.get("param", "PET").upper()
    maps = (f"{entities['seed']} interactions" if "seed" in entities else "Responses") if "cond" in entities else maps
    details = ", ".join(f"{key}-{label}" for key, label in entities.items() if key not in SAID)
    tested = (
        about["Tested"] if "test" in entities or " " in about["Tested"] else words_of(results)(about["Tested"], None)
    )
    title = f"{maps}{f' ({details})' * bool(details)} against {tested}"
    styles = {"cluster": (GREEN, "cluster-corrected"), "maxt": (YELLOW, "corrected by max-t")}
    styles |= {label: (PURPLE, f"corrected within {name}") for label, name in about.get("Regions", {}).items()}
    shown = sibling("statistics_thresholded", desc="uncorrected")
    passed = (sibling("statistics_thresholded", desc=name) for name in styles)
    outlines = [Outline(t.with_data(own.data != 0), *style) for own, style in zip(passed, styles.values(), strict=True)]
    brains = results.find("template_brain", tpl=entities["space"], cohort=None)
    caption = (
        f"{len(about['Participants'])} participants, {about['Voxels']} voxels, {about['Shuffles']} shuffles. Colour: "
        f"uncorrected p ≤ {about['Alpha']:g}, which chance alone gives in {about['Alpha']:.0%} of voxels. Only what is "
        "outlined survives correction. The lower row starts with three cuts through the peak, of what "
        "survives if anything does."
    )
    caption = " ".join([caption, *about.get("Notes", ())])
    figure = _brain(t, product.fields["stat"], shown, outlines, brains[0].read() if brains else None)
    clusters = sibling("statistics_clusters").query("peak == 1").drop(columns="peak")
    yield Figure(title, caption, figure, name=f"map_{join_entities(entities)}", numbers=clusters)
    if len(corrected := clusters[clusters["correction"] != "uncorrected"]):
        yield Table(
            f"Corrected clusters: {title}", "In mm and mm³.", corrected.groupby("correction").head(MAX_CLUSTERS)
        )


def _brain(t: Image, stat: str, passed: Image, outlines: list[Outline], template: Image | None) -> Any:
    tested, size = t.with_data(np.isfinite(t.data)), np.abs(np.nan_to_num(t.data))
    surviving = np.any([outline.image.data for outline in outlines], axis=0)
    peak = t.grid.to_world(np.array(np.unravel_index((size * (surviving | ~surviving.any())).argmax(), size.shape)))
    shown = size[passed.data != 0]
    limit = float(np.percentile(shown, 99)) if shown.size else 3.0
    scale = ("Reds", (0.0, limit)) if stat == "F" else ("RdBu_r", (-limit, limit))
    under = Layer(template) if template else Layer(tested, limits=(0, 2))
    layers = [under, Layer(passed, *scale, stat, threshold=0, order=0)]
    mosaic = View.mosaic(tested, 7, "z")
    view = View(
        mosaic.box, [*mosaic.rows, [*View.orthogonal(tested, [peak]).rows[0], *View.mosaic(tested, 3, "y").rows[0]]]
    )
    figure = new_figure(height_of(view) + 0.5)
    draw_slices(figure, view, *layers, *outlines)
    return figure
