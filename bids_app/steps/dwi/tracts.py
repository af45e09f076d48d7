"""Tractography in the atlas: the whole brain, and named tracts."""

from pathlib import Path

import pandas as pd

from bids_app.inputs.dwi.tracts import Tract, read_definitions
from bids_app.inputs.templates.template import Template
from bids_app.methods.dwi.labels import Labels
from bids_app.methods.dwi.profiles import node_table
from bids_app.methods.dwi.tracts import MIN_STREAMLINES, REACH, Bundle, Tractogram, gates_of
from bids_app.outputs.results import Results
from bids_app.outputs.tck import tck_file
from bids_app.outputs.writer import Derivatives
from bids_app.settings.dwi import DwiSettings
from bids_app.steps.dwi import text


def trace_tracts(
    atlas: Results,
    template: Template,
    shipped: list[Path],
    scale: float,
    settings: DwiSettings,
    seed: int,
    out: Derivatives,
) -> None:
    fa, space = atlas.read("dwi_atlas_map", param="fa"), atlas.one("dwi_atlas_tensor").fields["space"]
    regions, atlases = template.regions() | template.user_regions(), template.atlases().values()
    names = {*regions.names, *(name for parcels in atlases for name in parcels.names.values())}
    definitions = read_definitions([*shipped, *filter(None, [settings.tracts])], names)
    link = [product.read() for product in atlas.find("dwi_atlas_link")]
    labels = Labels(regions, atlases, template.midline(), fa.grid, link)
    v1 = atlas.read("dwi_atlas_map", param="v1")
    brain = Tractogram(fa, v1, settings.min_fa, settings.max_angle, settings.streamlines, seed)
    out.write("dwi_streamlines", tck_file(brain.whole.lines), None, {"Count": len(brain.whole.lines)}, space=space)

    rows, courses = [], {}
    for name, tract in definitions.tracts.items():
        include = map(definitions.patterns, tract.include)
        exclude = [pattern for region in tract.exclude for pattern in definitions.patterns(region)]
        reach = REACH * scale if tract.reach is None else tract.reach
        for gates in gates_of(labels, include, exclude, reach, tract.sided):
            bundle, title = brain.bundle(gates, tract.min_length, tract.trim), name + (gates.side or "")
            about, hemi = {"Count": len(bundle.lines), "Definition": tract.model_dump()}, gates.side and gates.side[1]
            out.write("dwi_tract", tck_file(bundle.lines), None, about, space=space, tract=name, hemi=hemi)
            rows.append(_summary(title, tract, bundle))
            if not bundle.is_sparse:
                courses[title] = bundle.course(settings.profile_nodes)
    out.write("dwi_tracts", pd.DataFrame(rows), space=space)
    out.write("dwi_nodes", node_table(courses), space=space)
    out.keep("courses", courses)
    out.describe(text.tracking(settings))


def _summary(title: str, tract: Tract, bundle: Bundle) -> dict[str, object]:
    status, reason = "traced", None
    if not bundle.lines:
        unseen = [f"{tract.include[index]} lies outside the scans." for index in bundle.unseen]
        status, reason = "empty", [*unseen, "No streamline meets the definition."][0]
    elif bundle.is_sparse:
        status, reason = "sparse", f"A profile needs {MIN_STREAMLINES} streamlines."
    counted = {"streamlines": len(bundle.lines), "length": bundle.length}
    return {"tract": title, "status": status, **counted, "reason": reason}
