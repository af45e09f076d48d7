"""Tables of the clusters in a statistical map, with sub-peaks and anatomical labels.

Voxels that share a face and a sign belong to one cluster.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from bids_app.methods.image import Grid, Image
from bids_app.methods.regions import Atlas

COLUMNS = ["cluster", "peak", "x", "y", "z", "t", "volume", "hemisphere", "label", "regions"]
MAX_PEAKS = 4  # local maxima listed for a cluster
MAX_REGIONS = 5  # named from each atlas


def find_clusters(stat: Image, significant: np.ndarray, min_volume: float = 0.0) -> list[np.ndarray]:
    """The (n, 3) voxels of each cluster of at least `min_volume` mm³, largest first."""
    found: list[np.ndarray] = []
    for signed in (stat.data > 0, stat.data < 0):
        labels, _ = ndimage.label(significant & signed)
        found += [np.column_stack(voxels) for voxels in ndimage.value_indices(labels, ignore_value=0).values()]
    large = [voxels for voxels in found if len(voxels) * stat.grid.voxel_volume >= min_volume * (1 - 1e-6)]
    return sorted(large, key=lambda voxels: (-len(voxels), -np.abs(stat.data[tuple(voxels.T)]).max()))


def in_clusters(stat: Image, significant: np.ndarray, min_volume: float) -> np.ndarray:
    """`significant` without the clusters under `min_volume` mm³."""
    return _as_mask(find_clusters(stat, significant, min_volume), stat.grid)


def cluster_table(
    stat: Image,
    significant: np.ndarray,
    atlases: Iterable[Atlas] = (),
    min_volume: float = 0.0,
    split_at: float | None = None,
    peak_distance: float = 8.0,
    midline: float = 0.0,
    is_cut: bool = True,
) -> pd.DataFrame:
    """`COLUMNS`: a row for each cluster (`peak` 1), followed by rows for its sub-peaks.

    A cluster that falls into several parts of `min_volume` at |t| ≥ `split_at` lists each part (Tillman et al.,
    2018). Any other lists its local maxima that are `peak_distance` mm apart, which have no volume. `label` is what
    the atlases call the peak, and `regions` what they call the whole, with the mm³ in each region. Unless
    `is_cut`, whole clusters under `min_volume` are listed too.
    """
    atlases = [atlas if atlas.labels.grid.matches(stat.grid) else atlas.onto(stat.grid) for atlas in atlases]
    rows = []
    for number, voxels in enumerate(find_clusters(stat, significant, min_volume * is_cut), start=1):
        parts = [_describe(stat, part, atlases, midline) for part in _split(stat, voxels, split_at, min_volume)]
        peaks = parts or [_locate(stat, peak, atlases, midline) for peak in _sub_peaks(stat, voxels, peak_distance)]
        listed = [_describe(stat, voxels, atlases, midline), *sorted(peaks, key=lambda row: -abs(row["t"]))]
        rows += [{"cluster": number, "peak": rank} | row for rank, row in enumerate(listed, start=1)]
    return pd.DataFrame(rows, columns=COLUMNS)


def _split(stat: Image, voxels: np.ndarray, threshold: float | None, min_volume: float) -> list[np.ndarray]:
    if threshold is None:
        return []
    box, corner = _alone(stat, voxels)
    parts = find_clusters(box, box.data >= threshold, min_volume)
    return [part + corner for part in parts] if len(parts) > 1 else []


def _sub_peaks(stat: Image, voxels: np.ndarray, distance: float) -> list[np.ndarray]:
    box, corner = _alone(stat, voxels)
    is_maximum = (box.data == ndimage.maximum_filter(box.data, 3, mode="constant")) & (box.data > 0)
    maxima = np.argwhere(is_maximum)[np.argsort(-box.data[is_maximum], kind="stable")] + corner
    chosen = [_peak(stat, voxels)]
    for voxel in maxima:
        gaps = np.linalg.norm(stat.grid.to_world(np.array(chosen)) - stat.grid.to_world(voxel), axis=1)
        if gaps.min() >= distance:
            chosen.append(voxel)
        if len(chosen) == MAX_PEAKS:
            break
    return chosen[1:]


def _alone(stat: Image, voxels: np.ndarray) -> tuple[Image, np.ndarray]:
    """One cluster's absolute values in a box of its own, and the voxel at which the box starts."""
    corner = voxels.min(axis=0)
    box = np.zeros(voxels.max(axis=0) - corner + 1)
    box[tuple((voxels - corner).T)] = np.abs(stat.data[tuple(voxels.T)])
    return stat.with_data(box), corner


def _peak(stat: Image, voxels: np.ndarray) -> np.ndarray:
    return voxels[np.argmax(np.abs(stat.data[tuple(voxels.T)]))]


def _describe(stat: Image, voxels: np.ndarray, atlases: Sequence[Atlas], midline: float) -> dict[str, Any]:
    size = stat.grid.voxel_volume
    regions = "; ".join(f"{name} ({n * size:.6g})" for atlas in atlases for name, n in _largest_regions(atlas, voxels))
    extent = {"volume": round(len(voxels) * size, 6), "hemisphere": _hemisphere(stat.grid, voxels, midline)}
    return _locate(stat, _peak(stat, voxels), atlases, midline) | extent | {"regions": regions or None}


def _locate(stat: Image, voxel: np.ndarray, atlases: Sequence[Atlas], midline: float) -> dict[str, Any]:
    names = dict.fromkeys(name for atlas in atlases for name, _ in _largest_regions(atlas, voxel[None]))
    place = dict(zip("xyz", stat.grid.to_world(voxel).round(2), strict=True))
    side = _hemisphere(stat.grid, voxel[None], midline)
    return place | {"t": float(stat.data[tuple(voxel)]), "hemisphere": side, "label": "; ".join(names) or None}


def _largest_regions(atlas: Atlas, voxels: np.ndarray) -> list[tuple[str, int]]:
    """The names of the regions that hold most of the voxels, and how many each holds."""
    labels, counts = np.unique(atlas.labels.data[tuple(voxels.T)].astype(int), return_counts=True)
    ranked = [i for i in np.argsort(-counts, kind="stable") if labels[i] in atlas.names]
    return [(atlas.names[labels[i]], counts[i]) for i in ranked[:MAX_REGIONS]]


def _hemisphere(grid: Grid, voxels: np.ndarray, midline: float) -> str:
    """L, R, or B for both sides and for the midline itself."""
    x, margin = grid.to_world(voxels)[:, 0] - midline, 0.4 * grid.spacing.min()
    is_left, is_right = x.min() < -margin, x.max() > margin
    return "B" if is_left == is_right else "L" if is_left else "R"


def _as_mask(clusters: Iterable[np.ndarray], grid: Grid) -> np.ndarray:
    mask = np.zeros(grid.shape, bool)
    for voxels in clusters:
        mask[tuple(voxels.T)] = True
    return mask
