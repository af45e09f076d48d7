"""Faults of how an image was stored that show in its values: integers that wrapped, and volumes with no signal."""

from collections.abc import Iterable

import numpy as np

BAND = 1 / 16  # of the negative range
BLANK = 0.3  # of the usual signal in the head


def is_wrapped(values: np.ndarray) -> bool:
    """Whether the brightest values passed the limit of a signed integer, and came back as the most negative.

    Truly negative values crowd towards zero; wrapped ones crowd at the far end, and the background stays positive.
    """
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if not (low < 0 < high and np.isfinite(high - low)):
        return False
    limit = integer_limit(values)
    if not (low < -0.75 * limit and high > 0.4 * limit if limit else 0.8 < -low / high < 1.25):
        return False
    negative = values[values < 0]
    if len(negative) > 0.45 * values.size or (len(negative) > 8 and np.ptp(negative) == 0):  # an offset, or a fill
        return False
    far = np.count_nonzero((negative < low * (1 - BAND)) & (negative > low))
    near = np.count_nonzero((negative > low * BAND) & (negative != -1 if limit else True))  # -1: clipped at the top
    return bool(far >= near if limit else far > 3 * near + 2)


def integer_limit(values: np.ndarray) -> int | None:
    """Half the range of the signed integers that these values are, or were before they became floats."""
    if values.dtype.kind == "i" and values.dtype.itemsize <= 2:
        return 2 ** (8 * values.dtype.itemsize - 1)
    is_short = -(2**15) <= np.nanmin(values) < -(2**14) and np.nanmax(values) < 2**15
    return 2**15 if is_short and not np.any(values % 1 > 0) else None


def has_lost_signs(values: np.ndarray) -> bool:
    """Whether small negative values were read as unsigned, and so lie alone at the very top of the range."""
    if values.dtype.kind != "u" or values.dtype.itemsize != 2 or values.max() < 2**16 - 2**6:
        return False
    upper = values[values >= 2**15]
    return bool(upper.min() > 2**16 - 2**13 and np.ptp(upper) > 0 and len(upper) < 0.6 * values.size)


def signal_levels(volumes: Iterable[np.ndarray]) -> np.ndarray:
    """The mean of each volume in the head, which is what is bright in the mean of all."""
    samples = np.array([np.nan_to_num(volume[::2, ::2, ::2].ravel(), posinf=0, neginf=0) for volume in volumes])
    mean = samples.mean(axis=0)
    head = mean > mean.mean()
    return samples[:, head if head.any() else slice(None)].mean(axis=1)


def is_blank(levels: np.ndarray) -> np.ndarray:
    """Which of some volumes of one contrast hold only noise, or nothing."""
    return levels < BLANK * max(np.quantile(levels, 0.75, method="higher"), 0)


def count_with_signal(levels: np.ndarray) -> int:
    """How many volumes there are before those without signal that close a series."""
    return int(np.flatnonzero(~is_blank(levels)).max(initial=len(levels) - 1 if is_blank(levels).all() else 0)) + 1
