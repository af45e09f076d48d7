"""The regions in which uptake is measured, and their names in measures.tsv."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.templates.template import Template
from bids_app.methods.image import Grid
from bids_app.methods.regions import Regions
from bids_app.outputs.labels import sided_labels
from bids_app.settings.section import nearest

ENDINGS = {"mean": "", "suv": "_suv", "pvc": "_pvc"}


class Catalogue:
    """On whole voxels, and with both sides."""

    def __init__(self, template: Template, grid: Grid, scan: Path) -> None:
        def prepared(regions: Regions) -> Regions:
            return regions.decimated(grid).with_both_sides()

        structures, users, self._scan = prepared(template.regions()), prepared(template.user_regions()), scan
        self.own = structures | users  # the EAc with its neighbours, and the user's
        self.atlases = {name: prepared(atlas.regions()) for name, atlas in template.atlases().items()}
        sets = (structures, users, *self.atlases.values())  # of regions that share a name, the first counts
        self._all = Regions({name: image for regions in reversed(sets) for name, image in regions.maps.items()})

    def named(self, key: str, names: Sequence[str]) -> Regions:
        """Those that the setting `pet.key` names."""
        for name in names:
            if name not in self._all.maps:
                cause = f"pet.{key} names {name!r}, which is no region.{nearest(name, self._all.maps)}"
                raise InputError(
                    self._scan, cause, "Use a name from a table of uptake, or give the region with --atlas."
                )
        return self._all.select(*names)

    def further(self, names: Sequence[str]) -> Regions:
        """Those of `pet.regions` that are not measured anyway."""
        return Regions({name: m for name, m in self.named("regions", names).maps.items() if name not in self.own.maps})


def as_measures(tables: Sequence[pd.DataFrame]) -> dict[str, dict[str, float]]:
    """By region."""
    rows = [row for table in tables for row in table.to_dict("records")]
    labels = sided_labels(row["name"] for row in rows)
    return {row["name"]: {labels[row["name"]] + ENDINGS[c]: row[c] for c in ENDINGS if c in row} for row in rows}
