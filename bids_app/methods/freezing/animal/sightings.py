"""The solid things of one coat, dark or light, that come and go in the samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.methods.freezing.animal.background import Samples
from bids_app.methods.freezing.animal.shapes import fleshed_out, grown, patches, quantile, shrunk, thick

SHARE = 0.4  # of the coat's contrast, at which the outline lies
FAINTEST = 0.15  # the least such share, where the box is as dark or as light as the coat
MIN_BODY = 0.2  # of the usual area
MIN_TRAVEL = 0.5  # sizes
GAP = 5  # blank rows between the samples, which are worked on as one tall picture


@dataclass(frozen=True, eq=False)
class Coat:
    sign: int  # −1 if it is darker than the box
    grey: float
    contrast: float
    least: np.ndarray  # for each coarse pixel, the difference from the background at which it shows


@dataclass(frozen=True, eq=False)
class Sightings:
    """A row for each patch, in coarse pixels."""

    coat: Coat
    sample: np.ndarray
    areas: np.ndarray
    centres: np.ndarray
    masses: np.ndarray  # the summed difference from the background
    labels: np.ndarray  # (sample, y, x): the row of the patch that covers the pixel, or −1

    @cached_property
    def largest(self) -> np.ndarray:
        """The rows of each sample's heaviest patch, unless that is a speck."""
        order = np.argsort(-self.masses)
        rows = order[np.unique(self.sample[order], return_index=True)[1]]
        return rows[self.masses[rows] > MIN_BODY * quantile(self.masses[rows], 0.6)]

    @cached_property
    def single(self) -> np.ndarray:
        """The rows that are of one animal each. Two that touch make one patch, so theirs are those seen apart."""
        leader = np.zeros(len(self.labels), int)
        leader[self.sample[self.largest]] = self.largest
        rows = np.flatnonzero(np.isin(self.sample, self.sample[self.largest]))
        first = leader[self.sample[rows]]
        is_apart = np.hypot(*(self.centres[rows] - self.centres[first]).T) > 1.5 * np.sqrt(self.areas[first])
        is_second = is_apart & (self.masses[rows] > 0.5 * self.masses[first])
        if is_second.sum() < max(2, 0.03 * len(self.largest)):
            return self.largest
        return np.union1d(rows[is_second], first[is_second])

    @cached_property
    def area(self) -> float:
        return quantile(self.areas[self.single], 0.5)

    @cached_property
    def travels(self) -> bool:
        return bool(np.hypot(*np.ptp(self.centres[self.largest], axis=0)) >= MIN_TRAVEL * np.sqrt(self.area))

    @cached_property
    def steadiness(self) -> float:
        """An animal that is in one sample is in the next. A laser is not."""
        is_seen = np.isin(np.arange(len(self.labels)), self.sample[self.largest])
        return float((is_seen[1:] & is_seen[:-1]).sum() / max((is_seen[1:] | is_seen[:-1]).sum(), 1))

    @cached_property
    def weight(self) -> float:
        """An animal is seen often and in many places, and a hand comes seldom."""
        visits = np.sqrt((self.labels >= 0).sum(axis=0)).sum() / np.sqrt(quantile(self.areas[self.largest], 0.9))
        return float(self.coat.contrast * visits * (1 if self.travels else 0.05))

    def covers(self, rows: np.ndarray) -> np.ndarray:
        """For each sample, the pixels of these patches."""
        chosen = np.zeros(len(self.areas) + 1, bool)
        chosen[rows] = True
        return chosen[self.labels]

    def outlined(self, samples: Samples) -> float:
        """From 1 if the patches' outlines are in the frames to −1 if they are in the background, as a ghost's are."""
        masks = self.covers(self.largest)
        tall = masks.reshape(-1, masks.shape[2])
        within, without = (own.reshape(masks.shape) for own in (tall & ~shrunk(tall, 2), grown(tall, 2) & ~tall))
        there, behind = (
            self.coat.sign * (picture[within].mean() - picture[without].mean())
            for picture in (samples.pictures, np.broadcast_to(samples.background, masks.shape))
        )
        return float((there + behind) / (abs(there) + abs(behind) + 1e-6))

    def merit(self, samples: Samples, before: "Sightings") -> float:
        """The log odds that this is the animal, but for a constant. `before` is as it was seen on the median.

        The wrong coat makes a large, ill-outlined thing of all that the animal is not. Lamps and lasers are light.
        """
        mass = self.masses.sum() / len(self.largest)
        sighted = np.log(self.weight) + 0.7 * np.log(before.weight / mass) + 1.5 * np.log(0.05 + self.steadiness)
        return float(sighted + 1.2 * self.outlined(samples) + 0.5 * (self.coat.sign < 0))

    def lamps(self) -> np.ndarray:
        """The rows of what goes, and comes back in the very same place and shape."""
        sizes = np.sqrt(self.areas)
        is_lamp = np.zeros(len(sizes), bool)
        for row in self.largest[:: len(self.largest) // 24 + 1]:
            x, y = self.centres[row].round().astype(int)
            there = self.labels[:, min(y, self.labels.shape[1] - 1), x]
            rows = there[there >= 0]
            is_twin = np.hypot(*(self.centres[rows] - self.centres[row]).T) < 0.05 * sizes[row]
            returns = np.sum(np.diff(self.sample[rows[is_twin]]) > 1)
            if returns and is_twin.mean() > 0.75 and returns < 1.5 * np.sum(np.diff(there >= 0)) / 2:
                is_lamp[rows[is_twin]] = True
        return np.flatnonzero(is_lamp)


def thick_parts(samples: Samples, sign: int) -> np.ndarray:
    """How much darker, or lighter, each sample is than the background, without what is thin. `GAP` rows follow each."""
    count, height, width = samples.pictures.shape
    tall = np.zeros((count, height + GAP, width), np.float32)
    tall[:, :height] = np.maximum(sign * samples.differences, 0)
    return thick(tall.reshape(-1, width)).reshape(tall.shape)


def sight(samples: Samples, sign: int, cores: np.ndarray) -> Sightings | None:
    seen = _in_cores(cores, samples, sign)
    if seen is None or not len(lamps := seen.lamps()):
        return seen
    lit = np.unique(seen.sample[lamps])
    glow = patches(np.median(cores[lit], axis=0) > samples.least)
    is_lit = glow.sums(np.pad(seen.covers(lamps).any(axis=0), [(0, GAP), (0, 0)])) > 0
    cores = cores.copy()
    cores[lit] = np.maximum(cores[lit] - 1.2 * np.median(cores[lit], axis=0) * grown(glow.mask(is_lit), 1), 0)
    return _in_cores(cores, samples, sign)


def _in_cores(cores: np.ndarray, samples: Samples, sign: int) -> Sightings | None:
    count, height, width = samples.pictures.shape
    peaks = cores.max(axis=(1, 2))
    clear = np.flatnonzero(peaks > max(2 * samples.least, 0.1 * quantile(peaks, 0.93)))
    clear = clear[peaks[clear] > quantile(peaks[clear], 0.5) / 2]
    if len(clear) < max(2, count // 30):
        return None
    contrast = quantile(peaks[clear], 0.5)
    usual = clear[np.argsort(peaks[clear])][len(clear) // 4 : 3 * len(clear) // 4 + 1 : 2]
    trunks = cores[usual, :height] > 0.7 * peaks[usual, None, None]
    grey = quantile(samples.pictures[usual][trunks], 0.5)
    full = quantile(sign * samples.differences[usual][trunks], 0.75)
    expected = np.clip(SHARE * sign * (grey - samples.background), FAINTEST * contrast, SHARE * contrast)
    least = np.where(samples.usable, np.maximum(expected, samples.least), np.inf).astype(np.float32)
    trunks, shown = np.zeros((2, *cores.shape), bool)
    trunks[:, :height], shown[:, :height] = cores[:, :height] > least, sign * samples.differences > least
    parts = patches(fleshed_out(trunks.reshape(-1, width), shown.reshape(-1, width), 2))
    if not len(parts.areas):
        return None
    index, y = np.divmod(parts.centres[:, 1], height + GAP)
    labels, centres = parts.labels.reshape(cores.shape)[:, :height] - 1, np.column_stack([parts.centres[:, 0], y])
    return Sightings(Coat(sign, grey, full, least), index.astype(int), parts.areas, centres, parts.sums(cores), labels)
