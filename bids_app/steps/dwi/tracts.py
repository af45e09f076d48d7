"""Tractography in the atlas: the whole brain, and named tracts."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.inputs.dwi.tracts import Definitions, Tract, read_definitions
from bids_app.inputs.templates.template import Template
from bids_app.methods.dwi.labels import Labels
from bids_app.methods.dwi.profiles import Course, course_of
from bids_app.methods.dwi.tracking import Sieve, Streamlines, Tracker, length, trimmed
from bids_app.methods.image import Grid
from bids_app.methods.regions import SIDES
from bids_app.outputs.results import Results
from bids_app.outputs.tck import tck_file
from bids_app.outputs.writer import Derivatives
from bids_app.settings.dwi import DwiSettings

REACH = 3.0  # mm in a human: streamlines end where FA does, short of the grey matter that the labels are in
REGION_SEEDS = 0.05  # of the whole brain's, for each tract
MIN_STREAMLINES = 10  # for a profile


@dataclass(frozen=True)
class Gates:
    """A tract's definition, for one side, as masks."""

    name: str
    side: str | None
    tract: Tract
    include: list[np.ndarray]
    exclude: np.ndarray

    @property
    def title(self) -> str:
        return self.name + (self.side or "")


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
    tracker = Tracker(fa, atlas.read("dwi_atlas_map", param="v1"), settings.min_fa, settings.max_angle)
    brain = Sieve(tracker.track(settings.streamlines, np.random.default_rng(seed)), fa.grid)
    out.write("dwi_streamlines", tck_file(brain.lines), None, {"Count": len(brain.lines)}, space=space)

    rows, courses = [], dict[str, Course]()
    for gates in _gates(definitions, labels, REACH * scale):
        lines = _traced(gates, brain, tracker, round(REGION_SEEDS * settings.streamlines) + 1, seed)
        about = {"Count": len(lines), "Definition": gates.tract.model_dump()}
        out.write(
            "dwi_tract", tck_file(lines), None, about, space=space, tract=gates.name, hemi=gates.side and gates.side[1]
        )
        rows.append(_summary(gates, lines, fa.data > 0))
        if len(lines) >= MIN_STREAMLINES:
            courses[gates.title] = course_of(
                lines, settings.profile_nodes, fa.grid.points(gates.include[0]).mean(axis=0)
            )
    out.write("dwi_tracts", pd.DataFrame(rows), space=space)
    out.write("dwi_nodes", _nodes(courses), space=space)
    out.keep("courses", courses)
    out.describe(f"""Streamlines were traced in the atlas along the principal direction with dipy's EuDX (Garyfallidis
        et al., 2014), down to FA {settings.min_fa:g} and through turns of up to {settings.max_angle:g}°, from
        {settings.streamlines} seeds in the whole brain and further ones in each tract's smallest region. Tracts were
        chosen by regions to include and exclude, made from the template's labels.""")


def _gates(definitions: Definitions, labels: Labels, reach: float) -> Iterator[Gates]:
    for name, tract in definitions.tracts.items():
        margin = reach if tract.reach is None else tract.reach
        include = [labels.mask(definitions.patterns(region), margin) for region in tract.include]
        exclude = labels.mask(pattern for region in tract.exclude for pattern in definitions.patterns(region))
        for side, other in zip(SIDES, SIDES[::-1], strict=True) if tract.sided else [(None, None)]:
            across = labels.side(other, beyond=labels.grid.spacing.max() / 2) if other else False
            yield Gates(name, side, tract, [mask & labels.side(side) for mask in include], exclude | across)


def _traced(gates: Gates, brain: Sieve, tracker: Tracker, seeds: int, seed: int) -> Streamlines:
    """Few of the whole brain's streamlines meet a small region, so the smallest is seeded as well."""
    grid: Grid = brain.grid
    smallest = min(gates.include, key=lambda mask: np.count_nonzero(mask & tracker.fibres))
    local = Sieve(tracker.track(seeds, np.random.default_rng(seed), smallest), grid)
    lines = [
        line for sieve in (brain, local) for line in sieve.select(gates.include, gates.exclude, gates.tract.min_length)
    ]
    return trimmed(lines, gates.include[0], gates.include[-1], grid) if gates.tract.trim else lines


def _summary(gates: Gates, lines: Streamlines, covered: np.ndarray) -> dict[str, object]:
    unseen = [name for name, mask in zip(gates.tract.include, gates.include, strict=True) if not (mask & covered).any()]
    status, reason = "traced", None
    if not lines:
        status = "empty"
        reason = f"{unseen[0]} lies outside the scans." if unseen else "No streamline meets the definition."
    elif len(lines) < MIN_STREAMLINES:
        status, reason = "sparse", f"A profile needs {MIN_STREAMLINES} streamlines."
    typical = np.median([length(line) for line in lines]) if lines else np.nan
    return {"tract": gates.title, "status": status, "streamlines": len(lines), "length": typical, "reason": reason}


def _nodes(courses: dict[str, Course]) -> pd.DataFrame:
    rows = [(name, node, *place) for name, course in courses.items() for node, place in enumerate(course.core, 1)]
    return pd.DataFrame(rows, columns=["tract", "node", "x", "y", "z"])
