"""A template, as the files that it consists of. Images are read when asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.images import read_header, read_image
from bids_app.inputs.templates.atlases import AtlasFile
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import SIDES, Atlas, Regions, union
from bids_app.methods.resample import resample
from bids_app.methods.templates import priors as tissue

SEEDS = ("Ce", "BST")
STRUCTURES = (*SEEDS, "amygdala", "caudate", "putamen", "motor")
DEEP_GREY = ("amygdala", "caudate", "putamen")
DIVISIONS = "Divisions"  # the atlas of the lobes and the compartments


@dataclass(frozen=True)
class Labels:
    """The voxels of an image that have one of some values; with none given, all that are not zero."""

    path: Path
    values: tuple[int, ...] = ()

    def select(self, image: Image) -> Image:
        return image.with_data(np.isin(image.data.round().astype(int), self.values) if self.values else image.data > 0)


@dataclass(frozen=True)
class Template:
    """All images but the heads are returned on `grid`, that of the brain."""

    name: str
    heads: Mapping[str, Path] = field(hash=False)  # by contrast, T1w or T2w
    brains: Mapping[str, Path] = field(hash=False)
    mask_file: Path | None = None
    prior_files: Mapping[str, Path] = field(default_factory=dict, hash=False)
    tissue_labels: Mapping[str, Labels] = field(default_factory=dict, hash=False)  # what is known of the tissues
    structures: Mapping[str, Labels] = field(default_factory=dict, hash=False)  # each holds both sides
    eac_file: AtlasFile | None = None  # a lab's template names its structures itself
    atlas_files: tuple[AtlasFile, ...] = ()
    user_files: tuple[AtlasFile, ...] = ()  # --atlas
    cohort: str | None = None
    via: "Template | None" = None  # the study's or lab's template through which a scan reaches this one
    link_files: tuple[Path, Path] | None = None  # of such a template: its transforms to and from the standard one
    division_labels: Mapping[str, Labels] = field(default_factory=dict, hash=False)  # later ones cover earlier ones
    compartment_files: Mapping[str, Path] = field(default_factory=dict, hash=False)  # a lab's or study's priors

    @property
    def label(self) -> str:
        """As in `from-` and `to-`: TemplateFlow joins a cohort to its template with a plus."""
        return f"{self.name}+{self.cohort}" if self.cohort else self.name

    @property
    def contrasts(self) -> tuple[str, ...]:
        return tuple(sorted({*self.heads, *self.brains}))

    @property
    def grid(self) -> Grid:
        return read_header(self._file(self.contrasts[0])).grid

    @property
    def plain(self) -> "Template":
        """With the same `regions` but no other `--atlas`, so that a new atlas does not rerun a step given this."""
        return replace(self, user_files=tuple(file for file in self.user_files if structures_in(file)))

    def has_head(self, contrast: str = "T1w") -> bool:
        return contrast in self.heads

    def head(self, contrast: str = "T1w") -> Image:
        """With the skull, on a grid of its own. The brain alone if the template has no head."""
        return _read(self.heads[contrast]) if self.has_head(contrast) else self.brain(contrast)

    def brain(self, contrast: str = "T1w") -> Image:
        image = self._on_grid(self._file(contrast), order=1)
        return image.with_data(image.data * self.mask().data)

    def mask(self) -> Image:
        """Boolean."""
        image = self._on_grid(self.mask_file or self._file(self.contrasts[0]), order=0)
        mask = image.data > (image.data.max() / 2 if self.mask_file else 0)
        if not mask.any():
            raise InputError(
                self.mask_file or self._file(self.contrasts[0]), "the brain is empty.", "Replace the file."
            )
        return image.with_data(mask)

    def midline(self) -> float:
        """The world's x between the hemispheres."""
        mask = self.mask()
        return float(mask.grid.to_world(np.argwhere(mask.data).mean(axis=0))[0])

    def priors(self) -> tissue.Priors:
        """`CSF`, `GM` and `WM`, adding up to 1 in the mask. Without files, from labels and intensities."""
        mask = self.mask().data
        if self.prior_files:
            given = {name: self._on_grid(path, 1) for name, path in self.prior_files.items()}
            return tissue.normalised(tissue.including(given, self._given_compartments()), mask)
        classes = tissue.classes_by_intensity(self.brain(self.contrasts[0]), mask)
        if "T1w" not in self.contrasts:
            classes.data[mask] = 4 - classes.data[mask]
        if self.eac_file:
            deep = union(self._own_regions().select(*DEEP_GREY).maps.values())
            classes.data[Regions({"deep": deep}).mask("deep", classes.grid)] = 1 + tissue.TISSUES.index("GM")
        for name, labels in self.tissue_labels.items():
            classes.data[labels.select(self._on_grid(labels.path, order=0)).data] = 1 + tissue.TISSUES.index(name)
        return tissue.from_classes(classes, mask)

    def compartments(self) -> tissue.Priors:
        """The priors of the deep grey matter, the brainstem and the vessels, as far as they are known."""
        if self.compartment_files or (divisions := self._divisions()) is None:
            given = self._given_compartments()
            return {name: m.with_data(m.data / max(m.data.max(), 1)) for name, m in given.items()}
        return tissue.compartments(divisions, self.brain())

    def divisions(self) -> dict[str, Atlas]:
        """The lobes' cortex and the compartments by side, under the atlas's name; empty if they are not known."""
        return {DIVISIONS: whole.by_side(self.midline())} if (whole := self._divisions()) else {}

    def regions(self) -> Regions:
        """`Ce_L Ce_R BST_L BST_R`, then each side of `amygdala` (with Ce), `caudate`, `putamen` and `motor`.

        A lab's template may lack all but Ce and BST. A region of `--atlas` with one of these names replaces it.
        """
        regions = (self._own_regions() | self._sided(self.plain._given())).select(*STRUCTURES)
        if missing := [seed + side for seed in SEEDS for side in SIDES if seed + side not in regions.maps]:
            files = [*filter(None, [self.eac_file]), *self.plain.user_files]
            path = files[-1].image if files else self.structures[missing[0][:-2]].path
            raise InputError(path, f"nothing lies on the side of {missing[0]}.", "Name a one-sided region _L or _R.")
        for side in SIDES:
            if f"amygdala{side}" in regions.maps and f"Ce{side}" in regions.maps:
                whole = union([regions.maps[f"amygdala{side}"], regions.maps[f"Ce{side}"]])
                regions |= Regions({f"amygdala{side}": whole})
        return regions

    def user_regions(self) -> Regions:
        """The regions of `--atlas`, but for those that `regions` has taken."""
        given = self._given()
        taken = given.select(*STRUCTURES).maps
        return Regions({name: image for name, image in given.maps.items() if name not in taken})

    def atlases(self) -> dict[str, Atlas]:
        """The template's parcellations, by side, and then those of `--atlas`; each on its own grid."""
        return self.parcellations() | {file.name: file.atlas() for file in self.user_files}

    def parcellations(self) -> dict[str, Atlas]:
        midline = self.midline()
        own = {file.name: file.atlas() for file in self.atlas_files}
        return {name: atlas if _has_sides(atlas, midline) else atlas.by_side(midline) for name, atlas in own.items()}

    def _divisions(self) -> Atlas | None:
        if not self.division_labels:
            return None
        images = {path: self._on_grid(path, 0) for path in {own.path for own in self.division_labels.values()}}
        labels = np.zeros(self.grid.shape, np.uint8)
        for index, own in enumerate(self.division_labels.values(), start=1):
            labels[own.select(images[own.path]).data] = index
        return Atlas(Image(labels, self.grid.affine), dict(enumerate(self.division_labels, start=1)))

    def _given_compartments(self) -> tissue.Priors:
        """On the scale of the tissues' priors, which may be percentages or bytes."""
        return {name: self._on_grid(path, 1) for name, path in self.compartment_files.items()}

    def _own_regions(self) -> Regions:
        if self.eac_file:
            return self._sided(self.eac_file.regions())
        images = {path: _read(path) for path in {labels.path for labels in self.structures.values()}}
        return self._sided(Regions.of({name: s.select(images[s.path]) for name, s in self.structures.items()}))

    def _given(self) -> Regions:
        given = Regions({})
        for file in self.user_files:
            regions = file.regions()
            if repeated := sorted(set(regions.names) & set(given.names)):
                raise InputError(file.image, f"another --atlas also has a region {repeated[0]}.", "Rename one of them.")
            given |= regions
        return given

    def _sided(self, regions: Regions) -> Regions:
        """Split the structures that come as one region for both sides, and drop a side that is empty."""
        whole = Regions({name: image for name, image in regions.maps.items() if name in STRUCTURES})
        halves = whole.by_side(self.midline()).maps if whole.maps else {}
        rest = {name: image for name, image in regions.maps.items() if name not in STRUCTURES}
        return Regions({name: image for name, image in halves.items() if image.data.any()} | rest)

    def _file(self, contrast: str) -> Path:
        return self.brains.get(contrast) or self.heads[contrast]

    def _on_grid(self, path: Path, order: int) -> Image:
        image, grid = _read(path), self.grid
        return image if image.grid.matches(grid) else resample(image, grid, order=order)


def structures_in(file: AtlasFile) -> set[str]:
    """Which of the structures, or of their sides, a file defines."""
    return {name for name in file.region_names() if name.removesuffix("_L").removesuffix("_R") in STRUCTURES}


def _read(path: Path) -> Image:
    image = read_image(path)
    return image.with_data(np.nan_to_num(image.data, copy=False, nan=0, posinf=0, neginf=0))


def _has_sides(atlas: Atlas, midline: float) -> bool:
    """Whether most labels keep to one side already."""
    inside = atlas.labels.data > 0
    _, label = np.unique(atlas.labels.data[inside], return_inverse=True)
    on_right = np.bincount(label, atlas.labels.grid.points(inside)[:, 0] > midline) / np.bincount(label)
    return bool(np.median(np.abs(on_right - 0.5)) > 0.4)
