"""UC-Freeze (Holley et al., 2024): a mixture model of the similarity of consecutive frames."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from bids_app.methods.freezing.bouts import Motion

REFITS = 300
MIN_SIMILARITY = 0.93
DISTINCT = 5.0  # movement is at least this many thresholds
MAX_GLITCH = 2  # scores in a row; one bad frame spoils two
QUANTILES = 1000  # stand for all the scores, so that the refits cost the same for any video
TUKEY_FENCE = 2.698  # Q3 + 1.5 IQR of a normal distribution, in standard deviations


@dataclass(frozen=True)
class Components:
    """Of 1 − r²: still, unsure and moving."""

    weights: tuple[float, ...]
    means: tuple[float, ...]
    deviations: tuple[float, ...]

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """A column for each, with its weight."""
        distances = (values[:, None] - self.means) / self.deviations
        return np.log(np.divide(self.weights, self.deviations) / np.sqrt(2 * np.pi)) - distances**2 / 2

    def posteriors(self, values: np.ndarray) -> np.ndarray:
        return special.softmax(self.log_densities(values), axis=1)


@dataclass(frozen=True)
class Mixture:
    threshold: float  # on 1 − r²
    moving: np.ndarray  # each score's posterior probability of the moving component
    is_distinct: bool  # False when the scores show only one state
    components: Components


def similarities(frames: Iterable[np.ndarray], keep: np.ndarray) -> np.ndarray:
    """r² between each frame and the next, over the kept pixels; NaN where either is blank."""
    scores, previous, is_whole = [], None, keep.all()
    for luma in frames:
        pixels = (luma if is_whole else luma[keep]).astype(np.float32).ravel()
        pixels -= pixels.mean()
        norm = np.linalg.norm(pixels)
        pixels *= 1 / norm if norm > 1e-2 * np.sqrt(len(pixels)) else np.nan
        if previous is not None:
            previous -= pixels  # r from the difference, which keeps its precision near 1
            scores.append((1 - float(previous @ previous) / 2) ** 2)
        previous = pixels
    return np.array(scores)


def as_motion(scores: np.ndarray, frames: np.ndarray) -> Motion:
    """1 − r² for each frame, with glitches replaced by the mode, and a median filter of three frames.

    A glitch is brief. Scores that stay low are movement, and replacing them too would turn it into freezing.
    """
    scores = np.r_[scores[:1], scores]
    is_low = ~(scores > MIN_SIMILARITY)
    is_glitch = is_low & ~ndimage.binary_opening(is_low, np.ones(MAX_GLITCH + 1))
    if not is_low.all():
        counts, edges = np.histogram(scores[~is_low], bins=200)
        mode = scores[~is_low][np.abs(scores[~is_low] - edges[counts.argmax() :][:2].mean()).argmin()]
        scores = np.where(is_glitch, mode, scores)
    seen = np.isfinite(scores)
    values = 1 - ndimage.median_filter(scores[seen], 3, mode="nearest")
    return Motion(frames, np.column_stack([frames[:-1], frames[1:]])[seen], values)


def fit_mixture(values: np.ndarray, seed: int) -> Mixture:
    """Three components: still, unsure and moving. A score is still unless it is an outlier of the first, by Tukey.

    Compression can split stillness in two, so the second counts too if it is nearer the first and clear of the third.
    """
    from sklearn.mixture import GaussianMixture

    if (scale := values.std()) < 1e-9:
        alike = Components((1 / 3,) * 3, (float(values.max()),) * 3, (1e-9,) * 3)
        return Mixture(float(values.max()) + 1e-9, np.zeros(len(values)), False, alike)
    sample = np.quantile(values / scale, (np.arange(QUANTILES) + 0.5) / QUANTILES)
    model = GaussianMixture(3, covariance_type="spherical", init_params="random_from_data", n_init=REFITS)
    model.set_params(random_state=seed).fit(sample[:, None])
    means, reach = model.means_.ravel(), TUKEY_FENCE * np.sqrt(model.covariances_)
    still, unsure, moving = order = means.argsort()
    fences = means + reach
    is_split = fences[unsure] < means[moving] - reach[moving] and 2 * means[unsure] < means[still] + means[moving]
    fence = max(fences[still], fences[unsure]) if is_split else fences[still]
    fitted = model.weights_, scale * means, scale * np.sqrt(model.covariances_)
    components = Components(*(tuple(own[order].tolist()) for own in fitted))
    is_distinct = bool(np.quantile(sample, 0.99) > DISTINCT * fence)
    return Mixture(float(scale * fence), components.posteriors(values)[:, -1], is_distinct, components)
