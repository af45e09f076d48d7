"""Change on the animal that is not its movement: the room's light, a cable, and a laser's glow. In fine pixels."""

import cv2
import numpy as np

from bids_app.methods.freezing.animal.lens import SIZE
from bids_app.methods.freezing.animal.shapes import axes_of, grown, patches, quantile, slopes

MIN_LINE = 5  # pixels of a cable that change beyond the animal
MAX_WITHIN = 2.5  # times as many may change on it
CORRIDOR = 1.5  # pixels by which the cable may stray from its line there
ONE_SIDED = 0.2  # the most darkening for each part of brightening, or the reverse, that may be a glow


def in_one_light(
    before: np.ndarray, after: np.ndarray, zone: np.ndarray, around: np.ndarray, shake: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both in the light of the brighter, with what is left of a shake taken out; and how far the light changed."""
    dark, bright = (before, after) if before.sum() <= after.sum() else (after, before)
    y, x = np.ogrid[-1 : 1 : dark.shape[0] * 1j, -1 : 1 : dark.shape[1] * 1j]
    grey = dark / max(float(dark.mean()), 1)
    terms = [grey, np.ones_like(grey), grey * grey, grey * x, grey * y, *(slopes((dark + bright) / 2) if shake else ())]
    basis, change, used = np.array(terms, np.float32), bright - dark, (zone | around)[::2, ::2]
    design, target = basis[:, ::2, ::2][:, used], change[::2, ::2][used]
    weights, most = np.where(around[::2, ::2][used], 1, 0.2).astype(np.float32), 0.1 + shake / 2
    for _ in range(3):
        weighted = design * weights
        fit = np.linalg.solve(weighted @ design.T + 1e-2 * np.eye(len(design)), weighted @ target).astype(np.float32)
        fit[5:] = np.clip(fit[5:], -most, most)  # or it would follow the animal
        misfit = np.abs(target - fit @ design)
        weights = 1 / (1 + np.square(np.square(misfit / (3 * quantile(misfit, 0.5) + 0.3))))
    light = np.tensordot(fit[:5], basis[:5], 1)
    if around.any():  # only the animal has the coat's grey, so its leaving a place would pass for a light on that grey
        reach = 2 * quantile(np.abs(light[around]), 0.9) * np.maximum(dark / max(quantile(dark[around], 0.5), 1), 1)
        light = np.clip(light, -reach, reach)
    model = light + np.tensordot(fit[5:], basis[5:], 1)
    bands = _bands(change - model, grey, around)
    matched = np.minimum(dark + model + bands, max(float(bright.max()), float(dark.max())))
    return (matched, bright, np.abs(light + bands)) if dark is before else (bright, matched, np.abs(light + bands))


def cable(change: np.ndarray, within: np.ndarray, beyond: np.ndarray) -> np.ndarray | None:
    """Change along a line that goes on beyond the animal, as a tail does too. The masks are of changed pixels."""
    outer, inner = np.count_nonzero(beyond), np.count_nonzero(within)
    if outer < MIN_LINE or not 0 < inner < MAX_WITHIN * outer:
        return None
    count, labels = cv2.connectedComponents(grown(within | beyond, 1).view(np.uint8))
    outers, inners = (np.bincount(labels[mask], minlength=count) for mask in (beyond, within))
    leaves, lines = np.zeros(count, bool), None
    leaves[np.concatenate([labels[1], labels[-2], labels[:, 1], labels[:, -2]])] = True  # as an arm does not
    for label in np.flatnonzero(leaves & (outers >= MIN_LINE) & (inners > 0) & (inners < MAX_WITHIN * outers)):
        own = labels == label
        if _is_line(change, own & within, own & beyond):
            lines = own if lines is None else lines | own
    return lines


def glow(
    before: np.ndarray, after: np.ndarray, excess: np.ndarray, counted: np.ndarray, floor: float | np.ndarray
) -> np.ndarray | None:
    """Light that falls on the animal only adds, and to above any grey nearby. A movement only moves greys about."""
    gained, left = after > before, excess[counted]
    up = left @ gained[counted]
    down = left.sum() - up
    if min(up, down) >= ONE_SIDED * max(up, down):
        return None
    unlit, lit, side = (before, after, gained) if up > down else (after, before, ~gained)
    changed, is_new = side & (excess > 0), lit - cv2.dilate(unlit, np.ones((3, 3))) > floor
    parts = patches(grown(changed, 1))
    is_glow = parts.sums(is_new) > 0.2 * parts.sums(changed)
    if not is_glow.any() and len(is_glow) and min(up, down) < ONE_SIDED**2 * max(up, down):
        largest = parts.areas.argmax()
        is_glow[largest] = _is_spot(lit - unlit, parts.labels == largest + 1, unlit)
    return parts.mask(is_glow) & side if is_glow.any() else None


def _bands(change: np.ndarray, grey: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Under a rolling shutter, each row has a light of its own."""
    gains, counts = np.sort(np.where(around, change / np.maximum(grey, 0.2), np.inf)), around.sum(axis=1)
    own = np.where(counts >= 8, gains[np.arange(len(gains)), counts // 2], 0)
    return (own[:, None] * grey).astype(np.float32)


def _is_line(change: np.ndarray, within: np.ndarray, beyond: np.ndarray) -> bool:
    across, down = slopes(change)
    turns = np.square(across[beyond] + 1j * down[beyond])  # doubled angles, so that both flanks agree
    if abs(turn := turns.sum()) < 0.6 * np.abs(turns).sum():
        return False
    # Turned so that the real part lies across the line, and the imaginary along it.
    outer, inner = ((x + 1j * y) * np.exp(-0.5j * np.angle(turn)) for y, x in map(np.nonzero, (beyond, within)))
    is_on_it = (inner.real > outer.real.min() - CORRIDOR) & (inner.real < outer.real.max() + CORRIDOR)
    return bool(np.ptp(outer.imag) >= 0.3 * SIZE and np.ptp(outer.real) < 0.9 * SIZE and is_on_it.mean() > 0.9)


def _is_spot(gain: np.ndarray, where: np.ndarray, picture: np.ndarray) -> bool:
    """A faint glow on the outline is not above the greys nearby. But it is round, with no regard to the edges."""
    core = where & (gain > 0.35 * gain[where].max())
    length, width = axes_of(core)
    near = grown(core, 1)
    edges = np.column_stack([slope[near] for slope in slopes(picture + gain / 2)])
    moved = edges @ np.linalg.solve(edges.T @ edges + 1e-3 * np.eye(2), edges.T @ gain[near])
    return bool(width > 3.5 and length < 1.3 * width and moved @ moved < 0.8 * gain[near] @ gain[near])
