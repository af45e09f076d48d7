"""Files of regions: labels with a table of names, a mask, a probability map, or several of those in 4D."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.errors import InputError, warn
from bids_app.inputs.images import iter_volumes, read_header, read_image
from bids_app.inputs.source import split_name
from bids_app.inputs.templates.labels import MAX_LABEL, TABLE_REMEDY, fitted_names, read_label_names
from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas, Regions
from bids_app.methods.transforms import Chain, Transform, Warp

MAX_REGIONS = 20_000


@dataclass(frozen=True)
class Link:
    """The stored way from a study's template to the standard one."""

    path: Path
    read: Callable[[Path], Chain]

    def open(self) -> tuple[Grid, list[Transform]]:
        """The standard template's voxels, and the way there."""
        chain = self.read(self.path)
        return next(part.field.grid for part in reversed(chain.parts) if isinstance(part, Warp)), [chain]


@dataclass(frozen=True)
class AtlasFile:
    name: str  # as in atlas-NAME
    image: Path
    table: Path | None = None
    link: Link | None = None  # of a file that was drawn on a study's template

    def regions(self) -> Regions:
        """In the standard template, as is the `atlas`."""
        return self._regions().onto(*self.link.open()) if self.link else self._regions()

    def atlas(self) -> Atlas:
        """As labels. Masks and probability maps are decimated, and the first has the voxel where they overlap."""
        header = read_header(self.image)
        if header.volumes == 1 and self._holds_labels(image := _finite(read_image(self.image))):
            return self._labelled(image).onto(*self.link.open()) if self.link else self._labelled(image)
        return self.regions().labelled(self.link.open()[0] if self.link else header.grid)

    def _regions(self) -> Regions:
        if read_header(self.image).volumes > 1:
            return self._stacked()
        image = _finite(read_image(self.image))
        return self._labelled(image).regions() if self._holds_labels(image) else self._single(image)

    def names(self) -> dict[int, str]:
        return read_label_names(self.table) if self.table else {}

    def region_names(self) -> list[str]:
        """As far as they are known without reading voxels."""
        return [name for name in self.names().values() if name.lower() != "background"] or [_title(self.image)]

    def _holds_labels(self, image: Image) -> bool:
        values = np.unique(image.data[image.data != 0])
        if not values.size:
            raise InputError(self.image, "every voxel is zero.", "Check that it is the right file.")
        is_whole = bool(np.allclose(values, values.round(), rtol=0, atol=1e-3))
        suffix = split_name(self.image.name)[1]
        if suffix == "probseg" or (not is_whole and values.max() < 1.5):
            return False
        if is_whole and (self.table or values.size == 1 or suffix == "dseg" or _is_patchwork(image.data)):
            return bool(self.table) or values.size > 1
        cause = "the values could be labels, percentages or a statistic."
        raise InputError(self.image, cause, "For labels, put a .tsv of the same name beside it; else scale to 0–1.")

    def _labelled(self, image: Image) -> Atlas:
        if image.data.min() < 0 or image.data.max() > MAX_LABEL:
            raise InputError(self.image, f"labels must lie between 0 and {MAX_LABEL}.", "Renumber them.")
        labels = image.data.round().astype(np.int32)
        names = fitted_names(self.names(), image.with_data(labels), self.table) if self.table else {}
        unnamed = [index for index in np.unique(labels[labels > 0]).tolist() if index not in names]
        if len(unnamed) + len(names) > MAX_REGIONS:
            raise InputError(self.image, f"over {MAX_REGIONS} labels, the limit.", "Check that it is the right file.")
        if unnamed and self.table:
            warn(self.table, f"no row for label {', '.join(map(str, unnamed[:10]))}; such regions go by their number.")
        return Atlas(image.with_data(labels), names | {index: f"{self.name}{index}" for index in unnamed})

    def _single(self, image: Image) -> Regions:
        names = self.region_names()
        if len(names) > 1:
            cause = "a table names several regions, but the values are not whole numbers."
            raise InputError(self.image, cause, "Resample labels by nearest neighbour.")
        return _as_shares(Regions.of({names[0]: self._checked(image)}), self.image)

    def _stacked(self) -> Regions:
        header = read_header(self.image)
        listed = sorted(self.names().items())
        counts = Counter(name for _, name in listed)
        names = [f"{name} ({index})" if counts[name] > 1 else name for index, name in listed]
        names = names or [f"{self.name}{index + 1}" for index in range(header.volumes)]
        if len(set(names)) != header.volumes or len(names) != header.volumes:
            cause = f"expected {header.volumes} different names, one for each volume, found {len(set(names))}."
            raise InputError(self.table or self.image, cause, TABLE_REMEDY)
        regions = Regions({})
        for name, volume in zip(names, iter_volumes(self.image), strict=True):
            regions |= Regions.of({name: self._checked(_finite(Image(volume, header.grid.affine)))})
        return _as_shares(regions, self.image)

    def _checked(self, image: Image) -> Image:
        if image.data.min() < -0.05 * abs(image.data.max()):  # less is the ringing of a spline
            raise InputError(self.image, "a mask has negative values.", "Threshold it, or scale it to 0–1.")
        return image.with_data(np.maximum(image.data, 0))


def describe_atlas(path: Path) -> AtlasFile:
    """Check a file's header, and find its name and table. Its voxels are read later."""
    if read_header(path).volumes > MAX_REGIONS:
        raise InputError(path, f"over {MAX_REGIONS} volumes, the limit.", "Check that it is the right file.")
    atlas = AtlasFile(split_name(path.name)[0].get("atlas") or _title(path), path, _find_table(path))
    atlas.names()
    return atlas


def _stem(image: Path) -> str:
    return image.name.removesuffix(".gz").removesuffix(".nii")


def _title(image: Path) -> str:
    """What a file of one region calls it: `Ce_L` for both `Ce_L.nii.gz` and `tpl-X_hemi-L_label-Ce_mask.nii.gz`."""
    entities = split_name(image.name)[0]
    side = f"_{entities['hemi']}" if entities.get("hemi") else ""
    name = entities.get("label") or entities.get("atlas")
    return name + side if name else _stem(image).removesuffix("_mask").removesuffix("_probseg").removesuffix("_dseg")


def _find_table(image: Path) -> Path | None:
    """The table of the same name; else, as TemplateFlow shares them, one with fewer entities, here or above."""
    if (beside := image.with_name(f"{_stem(image)}.tsv")).exists():
        return beside
    entities, suffix, _ = split_name(image.name)
    folders = image.parents[: 3 if "tpl" in entities else 1]
    named = [(path, split_name(path.name)[0]) for folder in folders for path in folder.glob(f"[!.]*_{suffix}.tsv")]
    fitting = [(len(own), path) for path, own in named if "atlas" in own and own.items() <= entities.items()]
    return max(fitting)[1] if fitting else None


def _is_patchwork(values: np.ndarray) -> bool:
    """Neighbouring voxels mostly agree in labels, and mostly differ in a map of percentages."""
    both = (values[1:] != 0) & (values[:-1] != 0)
    return not both.any() or bool(np.mean(values[1:][both] == values[:-1][both]) > 0.7)


def _finite(image: Image) -> Image:
    return image.with_data(np.nan_to_num(image.data, nan=0, posinf=0, neginf=0))


def _as_shares(regions: Regions, path: Path) -> Regions:
    """A mask may have any one value, and probabilities may be percentages."""
    values = np.unique(np.concatenate([image.data[image.data > 0] for image in regions.maps.values()]))
    if not values.size or (values.size > 1 and values[-1] > 100.1):
        raise InputError(path, "the values are neither a mask nor probabilities.", "Scale them to 0–1.")
    full = values[0] if values.size == 1 and values[0] >= 1 else 100.0 if values[-1] > 1.5 else 1.0
    return Regions({name: image.with_data(np.minimum(image.data / full, 1)) for name, image in regions.maps.items()})
