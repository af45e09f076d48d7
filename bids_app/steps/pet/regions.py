"""The regions in which uptake is measured, and their names in measures.tsv."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.templates.template import Template
from bids_app.methods.image import Grid
from bids_app.methods.regions import SIDES, Regions
from bids_app.outputs.names import as_label
from bids_app.settings.load import nearest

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


def as_measures(table: pd.DataFrame) -> dict[str, float]:
    labels = _labels(table["name"])
    columns = [column for column in ENDINGS if column in table]
    return {label + ENDINGS[c]: value for c in columns for label, value in zip(labels, table[c], strict=True)}


def _labels(names: Sequence[str]) -> Mapping[str, str]:
    """What a column's name may hold of each region's, with its side. No two are the same."""
    labels: dict[str, str] = {}
    for name in names:
        side = name[-2:] if name.endswith(SIDES) else ""
        stem = as_label(name.removesuffix(side)) or "region"
        while stem + side in labels:
            stem += "x"
        labels[stem + side] = name
    return labels
