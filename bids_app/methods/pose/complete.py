"""Where the hidden parts of a body most likely are, given those that are seen.

A rearing or grooming animal hides its nose, so a map of whole skeletons alone would lack just those postures.
"""

import numpy as np

MIN_WHOLE = 30  # frames to learn the body's shapes from
MOST_WHOLE = 5000
MIN_PARTS = 3  # fewer give no heading
NOISE = 0.01  # of the coordinates' mean variance
SHIFT = 100.0  # times that variance: the seen parts' centroid says little of where the whole body's is


def complete(positions: np.ndarray, is_whole: np.ndarray, min_seen: float) -> np.ndarray:
    """Fill the frames that show at least the share `min_seen` of the parts, after the frames that are whole.

    Each frame is turned onto the mean shape, and its hidden parts take their expectation in a Gaussian of shapes.
    """
    is_seen, filled = np.isfinite(positions[..., 0]), positions.copy()
    wanted = np.flatnonzero(~is_seen.all(axis=1) & (is_seen.sum(axis=1) >= max(MIN_PARTS, min_seen * is_seen.shape[1])))
    if is_whole.sum() < MIN_WHOLE or not len(wanted):
        return filled
    mean, covariance = _shapes(positions[np.flatnonzero(is_whole)[:: is_whole.sum() // MOST_WHOLE + 1]])
    patterns, kinds = np.unique(is_seen[wanted], axis=0, return_inverse=True)
    groups = np.split(wanted[np.argsort(kinds.ravel(), kind="stable")], np.cumsum(np.bincount(kinds.ravel()))[:-1])
    for seen, frames in zip(patterns, groups, strict=True):
        filled[np.ix_(frames, ~seen)] = _expected(positions[np.ix_(frames, seen)], seen, mean, covariance)
    return filled


def _shapes(whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their mean and covariance, by generalised Procrustes analysis without scaling."""
    centred = whole - whole.mean(axis=1, keepdims=True)
    mean = centred[0]
    for _ in range(3):
        turned = centred @ _rotations(centred, mean)
        mean = turned.mean(axis=0)
    covariance = np.cov(turned.reshape(len(turned), -1).T)
    scale = max(np.trace(covariance) / len(covariance), 1e-6 * mean.var())
    shift = np.tile(np.eye(mean.shape[1]), (len(mean), len(mean)))
    return mean, covariance + scale * (NOISE * np.eye(len(covariance)) + SHIFT * shift)


def _expected(shown: np.ndarray, seen: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    centres, origin = shown.mean(axis=1, keepdims=True), mean[seen].mean(axis=0)
    rotations = _rotations(shown - centres, mean[seen] - origin)
    residuals = ((shown - centres) @ rotations + origin - mean[seen]).reshape(len(shown), -1)
    known = np.repeat(seen, mean.shape[1])
    weights = np.linalg.solve(covariance[np.ix_(known, known)], covariance[np.ix_(known, ~known)])
    hidden = mean[~seen] + (residuals @ weights).reshape(len(shown), -1, mean.shape[1])
    return (hidden - origin) @ rotations.swapaxes(1, 2) + centres


def _rotations(shapes: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Kabsch's, for centred shapes: they turn each onto the target, and never mirror it."""
    left, _, right = np.linalg.svd(shapes.swapaxes(1, 2) @ target)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    return left @ right
