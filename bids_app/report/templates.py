"""The study's own templates, and volumes against age."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_app.methods.regions import Atlas
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE, GREY, REGION_COLOURS, Block, Figure, Folded, Table, files_of, new_figure
from bids_app.report.slices import Layer, Outline, View, slices

COLUMNS = 4


def group_blocks(results: Results) -> Iterator[Block]:
    for cohorts in results.find("template_cohorts"):
        yield Table("Cohorts", "Ages are in days. The sexes are counted by scan.", cohorts.read())
    for scans in sorted(results.find("template_scans"), key=lambda scans: -scans.read()["age"].fillna(0).median()):
        cohort = scans.fields.get("cohort")
        yield Folded(f"The template of cohort {cohort}" if cohort else "The template", _template_blocks(results, scans))
    if volumes := results.find("growth_volumes"):
        caption = "A dot for each visit, joined within a participant; the model's mean with its 95% interval."
        yield Figure("Volumes against age", caption, _growth(table := volumes[0].read()), name="growth", numbers=table)
        caption = "The slope is in mm³ a month, at the mean age in months; q is corrected across the regions."
        yield Table("Growth", caption, results.read("growth_model"))


def _template_blocks(results: Results, scans: Product) -> Iterator[Block]:
    own = {"tpl": scans.fields["tpl"], "cohort": scans.fields.get("cohort")}
    title = f"Cohort {own['cohort']}" if own["cohort"] else "The study's template"
    name = f"template_cohort-{own['cohort']}" if own["cohort"] else "template"
    mask, seeds = results.read("template_mask", **own), _seeds(results, own)
    outlines = [Outline(image, REGION_COLOURS[name], name) for name, image in seeds.items()]
    view = (
        View.orthogonal(mask, [_right_centre(image) for image in seeds.values()])
        if seeds
        else View.mosaic(mask, 6, "y")
    )
    for brain in results.find("template_brain", **own):
        contrast = brain.fields["contrast"]
        image = (results.find("template_head", contrast=contrast, **own) or [brain])[0].read()
        caption = f"{_summary(scans)} Edges should be sharp, and Ce and BST where they are in the standard template."
        figure = slices(view, Layer(image), *outlines)
        yield Figure(f"{title}: {contrast}", caption, figure, name=f"{name}_{contrast}", numbers=files_of(brain))
    for grey in results.find("template_prior", label="GM", **own):
        layer = Layer(grey.read(), "viridis", (0, 1), "Probability of grey matter", threshold=0)
        caption, figure = _feedback(grey.metadata["FeedbackErrors"]), slices(view, layer)
        yield Figure(f"{title}: tissue prior", caption, figure, name=f"{name}_GM", numbers=files_of(grey))
    caption = "Likeness is the correlation with the template. Check a scan that is far below the others."
    yield Table(f"{title}: scans", caption, scans.read().dropna(axis=1, how="all").sort_values("likeness"))


def _seeds(results: Results, own: dict[str, Any]) -> dict[str, Any]:
    if not (labels := results.find("template_atlas", atlas="EAc", **own)):
        return {}
    names = results.read("template_atlas_names", atlas="EAc", **own).set_index("index")["name"].to_dict()
    regions = Atlas(labels[0].read(), names).regions().select(*REGION_COLOURS).with_both_sides()
    return {
        name: regions.maps[name] for name in REGION_COLOURS if name in regions.maps and regions.maps[name].data.any()
    }


def _right_centre(region: Any) -> Any:
    points = region.grid.points(region.data > 0)
    return points[points[:, 0] >= points[:, 0].mean()].mean(axis=0)


def _summary(scans: Product) -> str:
    count, shape = len(scans.read()), scans.metadata
    if "MeanWarp" not in shape:
        return "One scan, turned to lie as the standard template does."
    return (
        f"The mean of {count} scans, which differ from it by {shape['Spread']:.2f} mm. "
        f"Their mean warp in the last round, {shape['MeanWarp']:.2f} mm, should be far smaller."
    )


def _feedback(errors: list[float]) -> str:
    if not errors:
        return "The smoothed mean of the scans' tissue classes."
    return f"Feedback took the error in the corrected scans from {errors[0]:.1%} of the brain to {errors[-1]:.1%}."


def _growth(volumes: pd.DataFrame) -> Any:
    regions = volumes.groupby("region", sort=False)
    rows = -(-regions.ngroups // COLUMNS)
    figure = new_figure(2.1 * rows + 0.3)
    panels = figure.subplots(rows, COLUMNS, squeeze=False).ravel()
    for axes, (region, visits) in zip(panels, regions, strict=False):
        _draw_region(axes, visits.sort_values("age"))
        axes.set_title(str(region))
    for axes in panels[regions.ngroups :]:
        axes.set_axis_off()
    figure.supxlabel("Age (months)")
    figure.supylabel("Volume (mm³)")
    return figure


def _draw_region(axes: Any, visits: pd.DataFrame) -> None:
    from matplotlib.collections import LineCollection

    paths = [own[["age", "volume"]].to_numpy() for _, own in visits.groupby("participant_id") if len(own) > 1]
    axes.add_collection(LineCollection(paths, colors=GREY, linewidths=0.5, alpha=0.5))
    axes.plot(visits["age"], visits["volume"], ".", color=GREY, markersize=5 if len(visits) < 200 else 2)
    axes.plot(visits["age"], visits["fitted"], color=BLUE)
    axes.fill_between(visits["age"], visits["ci_low"], visits["ci_high"], color=BLUE, alpha=0.2, linewidth=0)
