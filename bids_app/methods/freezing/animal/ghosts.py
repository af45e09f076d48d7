"""An animal that keeps to one place for half of the time is part of the median. Its ghost stays when it goes."""

from dataclasses import replace

import cv2
import numpy as np

from bids_app.methods.freezing.animal.background import Samples, in_order
from bids_app.methods.freezing.animal.lens import SIZE
from bids_app.methods.freezing.animal.shapes import disc, grown, patches, step_across
from bids_app.methods.freezing.animal.sightings import FAINTEST, Coat, Sightings

MAX_GHOSTS = 16
MIN_OPEN = 0.6  # of a ghost, which some sample must uncover at once
MAX_REACH = 1.8  # times the coat's contrast


def without_ghosts(samples: Samples, seen: Sightings, opposite: np.ndarray) -> Samples:
    """The background, with what shows while the animal is seen elsewhere. `opposite` is as from `thick_parts`."""
    coat = seen.coat
    uncovered = _uncovered(samples, coat, opposite)
    reach = coat.sign * (samples.background - uncovered)
    parts = patches(reach > np.maximum(samples.least, 0.45 * coat.sign * (coat.grey - uncovered)))
    masses, ghosts = np.bincount(seen.sample, seen.masses, len(opposite)), np.zeros(reach.shape, bool)
    for index in np.argsort(-parts.areas)[:MAX_GHOSTS]:
        mask = parts.labels == index + 1
        if _is_ghost(mask, reach, samples, coat, masses):
            ghosts |= mask
    if not ghosts.any():
        return samples
    return replace(samples, background=np.where(grown(ghosts, 2) & (reach > 0), uncovered, samples.background))


def _uncovered(samples: Samples, coat: Coat, opposite: np.ndarray) -> np.ndarray:
    """For each pixel, its usual grey in the samples in which it is less like the coat than its median is."""
    count, height, width = samples.pictures.shape
    least = max(samples.least, FAINTEST / 2 * coat.contrast)
    lighter = -coat.sign * samples.differences
    broad = cv2.morphologyEx(lighter.reshape(-1, width), cv2.MORPH_OPEN, disc(1)).reshape(lighter.shape)
    lighter = np.minimum(lighter, 3 * broad)  # as in `thick`: a light cable goes, and what is between bars stays
    floor = -coat.sign * samples.background  # nothing that it hides is much lighter than all that lies around
    most = np.minimum(cv2.dilate(floor, disc(int(SIZE / 2))) - floor + 0.25 * coat.contrast, MAX_REACH * coat.contrast)
    shows, is_hot = lighter > least, opposite[:, :height] > most
    for index in np.flatnonzero(is_hot.any(axis=(1, 2))):  # a lamp, a laser or a hand
        parts = patches(shows[index])
        shows[index] &= ~parts.mask(parts.sums(is_hot[index]) > 0)
    counts, uncovered = shows.sum(axis=0), samples.background.copy()
    if (is_doubted := counts > count // 40).any():
        ordered = in_order(np.where(shows[:, is_doubted], lighter[:, is_doubted], np.inf))
        uncovered[is_doubted] -= coat.sign * ordered[np.arange(len(ordered)), (0.8 * counts[is_doubted]).astype(int)]
    return uncovered


def _is_ghost(mask: np.ndarray, reach: np.ndarray, samples: Samples, coat: Coat, masses: np.ndarray) -> bool:
    """A lamp on a dark wall looks the same. But it comes on all at once, wherever the animal is, and stands out."""
    lighter, pattern = -coat.sign * samples.differences[:, mask], reach[mask]
    openness, depth = lighter @ pattern / (pattern @ pattern), pattern.mean()
    is_open = openness > 0.5
    lit = -coat.sign * step_across(mask, samples.background - coat.sign * reach)
    unlit = coat.sign * step_across(mask, samples.background)
    # The animal's path may pass for the ghost of a piece of floor, but is never all uncovered at once.
    if (lighter > pattern / 2).mean(axis=1).max() < MIN_OPEN * (0.7 if unlit > max(3 * lit, depth / 2) else 1):
        return False
    if is_open.any() and not is_open.all() and masses[~is_open].mean() < 0.6 * masses[is_open].mean():
        return True
    if is_open.any() and np.median(np.abs(lighter - np.outer(openness, pattern))[is_open]) < 0.1 * depth:
        return bool(unlit > max(lit, 0.25 * depth))
    return bool(3 * max(unlit, 0.1 * depth) > lit)
