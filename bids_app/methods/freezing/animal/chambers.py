"""The chambers of a picture that holds several: where the picture repeats, and where no animal crosses."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from bids_app.methods.freezing.animal.found import MAX_SIDE, Box, Layout
from bids_app.methods.freezing.animal.shapes import patches, quantile
from bids_app.methods.freezing.animal.survey import Scene

ALIKE = 0.6  # the correlation of neighbouring chambers' pictures
WHOLE = 0.4  # of the usual area; a smaller patch is not counted as an animal
MAX_CROSSED = 0.04  # of the samples; a hand crosses walls
MAX_BLURRED = 0.3
MIN_TOGETHER = 0.3  # of the samples, with an animal on each side


@dataclass(frozen=True, eq=False)
class _Animals:
    """A row for each sighting, with x and y in coarse pixels."""

    sample: np.ndarray
    centres: np.ndarray
    reach: np.ndarray  # from the centre to near the outline
    is_single: np.ndarray  # two on either side of a thin wall make one patch
    samples: int

    def crossings(self, axis: int, extent: int, reach: float = 1) -> np.ndarray:
        """For the line before each pixel, the share of samples in which an animal lies on it."""
        is_on = np.abs(np.arange(extent)[:, None] - 0.5 - self.centres[:, axis]) < reach * self.reach[:, axis]
        return is_on[:, self.is_single].sum(axis=1) / self.samples

    def cells(self, cuts: list[list[int]]) -> np.ndarray:
        across, down = (np.searchsorted(sorted(own), self.centres[:, axis]) for axis, own in enumerate(cuts))
        return down * (len(cuts[0]) + 1) + across

    def presence(self, rows: np.ndarray) -> np.ndarray:
        """For each sample, whether it has one of the sightings of each row."""
        return rows @ (self.sample[:, None] == np.arange(self.samples)).astype(np.float32) > 0


def find_chambers(scene: Scene) -> Layout:
    animals, background = _animals(scene), scene.samples.background
    pictures = background, np.ascontiguousarray(background.T)  # each is cut between its columns
    crossed = [animals.crossings(axis, own.shape[1]) for axis, own in enumerate(pictures)]
    is_open = [own <= MAX_CROSSED for own in crossed]
    # Among several animals, a repeat is proof enough where neighbours and their reflections blur together.
    most = MAX_CROSSED if len(animals.sample) < 1.5 * animals.samples else MAX_BLURRED
    cuts = [_repeats(own, crossed[axis], most, scene) for axis, own in enumerate(pictures)]
    walls = [_walls(own, scene.coats[0].contrast) for own in pictures]
    is_certain = True
    while found := _best_cut(animals, cuts, is_open, walls):
        axis, place, is_wall = found
        if not is_wall and is_certain and any(cuts):  # two animals in one of several chambers
            break
        cuts[axis].append(place)
        is_certain &= is_wall
    cells = animals.cells(cuts)
    occupied = quantile(animals.presence(cells == np.unique(cells)[:, None]).sum(axis=0), 1 - MIN_TOGETHER)
    return Layout(_boxes(cuts, scene), max(int(occupied), 1), is_certain)


def _animals(scene: Scene) -> _Animals:
    rows = []
    for index, parts in enumerate(map(patches, scene.bodies)):
        whole = parts.areas >= WHOLE * scene.area
        rows.append(
            np.column_stack(
                [np.full(whole.sum(), index), parts.centres[whole], parts.boxes[whole, 2:], parts.areas[whole]]
            )
        )
    found = np.concatenate(rows)
    is_single = found[:, 5] < 1.5 * np.median(found[:, 5])
    return _Animals(found[:, 0], found[:, 1:3], 0.3 * found[:, 3:5], is_single, len(scene.bodies))


def _repeats(picture: np.ndarray, crossed: np.ndarray, most: float, scene: Scene) -> list[int]:
    """The lines between copies of one chamber. Bars and stripes repeat too, but also at shorter steps."""
    size, width = np.sqrt(scene.area), picture.shape[1]
    detail = cv2.GaussianBlur(picture, (0, 0), size / 10) - cv2.GaussianBlur(picture, (0, 0), size / 2)
    products, steps = detail.T @ detail, np.arange(int(0.65 * width))
    energy = np.r_[0, np.cumsum(np.diag(products))]
    if energy[-1] < picture.size * (0.02 * scene.coats[0].contrast) ** 2:
        return []
    shared = np.array([np.trace(products, step) for step in steps])
    alike = shared / np.sqrt(energy[width - steps] * (energy[-1] - energy[steps]) + 1e-6)
    for step in steps[max(int(1.3 * scene.length), width // (MAX_SIDE + 1)) :]:
        is_peak = alike[step] >= alike[int(0.85 * step) : int(1.15 * step) + 1].max()
        if is_peak and alike[step] > max(ALIKE, alike[int(0.2 * step) : int(0.8 * step)].max() + 0.2):
            count = max(2, int(width / step + 0.3))
            lines = width / 2 + step * (np.arange(1, count) - count / 2)
            astray = np.abs(np.arange(width) - lines[:, None]) / step
            places = np.argmin(np.where(astray < 0.1, crossed + 2 * astray, np.inf), axis=1)
            return places.tolist() if crossed[places].max() <= most else []
    return []


def _walls(picture: np.ndarray, contrast: float) -> np.ndarray:
    """For the line before each column, how clearly an edge runs along most of it. From 1, it is a wall."""
    padded = np.pad(picture, [(0, 0), (2, 1)], mode="edge")
    edges = np.median(cv2.dilate(np.abs(padded[:, 3:] - padded[:, :-3]), np.ones((1, 3))), axis=0)
    return edges / max(0.15 * contrast, 2 * np.median(edges))


def _best_cut(
    animals: _Animals, cuts: list[list[int]], is_open: list[np.ndarray], walls: list[np.ndarray]
) -> tuple[int, int, bool] | None:
    """The axis and place of a line that parts animals which share a cell, and whether it is a likely wall."""
    cells, best = animals.cells(cuts), []
    for axis in (axis for axis in (0, 1) if len(cuts[axis]) < MAX_SIDE - 1):
        extent = len(is_open[axis])
        is_before = animals.centres[:, axis] < np.arange(extent)[:, None] - 0.5
        parts = np.zeros(extent, bool)
        for cell in np.unique(cells):
            before, after = (animals.presence(side & (cells == cell)) for side in (is_before, ~is_before))
            together = (before & after).mean(axis=1)
            parts |= together >= np.maximum(MIN_TOGETHER, 0.85 * np.minimum(before.mean(axis=1), after.mean(axis=1)))
        parts &= (walls[axis] >= 1) | (animals.crossings(axis, extent, reach=2) == 0)  # with no wall, they keep clear
        if len(places := np.flatnonzero(parts & is_open[axis])):
            # Chambers are mostly of one size, and each has lines of its own that might pass for its wall.
            evenness = np.max([_nearness(places / extent, count) for count in range(2, MAX_SIDE + 1)], axis=0)
            merit = (np.minimum(walls[axis][places], 1) + 0.1) * (0.3 + evenness)
            place, is_even = int(places[merit.argmax()]), evenness[merit.argmax()] > 0.3
            best.append((merit.max() * extent**0.5, axis, place, bool(is_even and walls[axis][place] >= 1)))
    return max(best)[1:] if best else None


def _nearness(shares: np.ndarray, count: int) -> np.ndarray:
    lines = np.arange(1, count) / count
    return np.exp(-np.abs(shares[:, None] - lines).min(axis=1) / 0.03) * 2 / count


def _boxes(cuts: list[list[int]], scene: Scene) -> tuple[Box, ...]:
    height, width = scene.samples.background.shape
    edges = []
    for axis, extent in enumerate((width, height)):
        lines = np.array([0, *sorted(cuts[axis]), extent]) - 0.5
        edges.append(scene.lens.in_player(np.column_stack([lines, lines]))[:, axis].round().astype(int).tolist())
    return tuple((x, y, right - x, bottom - y) for y, bottom in pairwise(edges[1]) for x, right in pairwise(edges[0]))
