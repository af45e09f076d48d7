"""What is measured and kept of a run so that its quality can be judged."""

import numpy as np
import pandas as pd

from bids_app.errors import InputError
from bids_app.inputs.connectivity.bold import BoldRun
from bids_app.inputs.templates.template import SEEDS, Template
from bids_app.methods.connectivity import quality
from bids_app.methods.connectivity.denoise import standardised
from bids_app.methods.image import Image
from bids_app.methods.regions import SIDES
from bids_app.methods.space import Space
from bids_app.outputs.writer import Derivatives
from bids_app.settings.connectivity import MIN_DROPOUT_RATIO

MIN_SIGNAL = 0.02  # of the brain's upper quartile; below it lies a masked or empty background
MIN_BRAIN_COVERAGE, MIN_SEED_COVERAGE = 0.5, 0.75
CARPET_VERSION = 1


class Carpet:
    """Some voxels of each tissue, as they are before despiking and denoising."""

    def __init__(self, series: np.ndarray, tissues: dict[str, np.ndarray]) -> None:
        chosen = quality.carpet_voxels(tissues)
        self.voxels = np.concatenate(list(chosen.values()))
        self.tissue = np.repeat(list(chosen), [len(voxels) for voxels in chosen.values()])
        self.before = standardised(series[:, self.voxels] - series[:, self.voxels].mean(axis=0))


def dropout(series: np.ndarray, space: Space, template: Template, out: Derivatives) -> dict[str, float]:
    """NaN for a template that lacks the amygdala or the striatum."""
    mean, regions, ratios = series.mean(axis=0), template.regions(), {}

    def voxels(*names: str) -> np.ndarray:
        masks = [regions.mask(name, space.grid)[space.mask] for name in regions.select(*names).names]
        return np.any([np.zeros(len(mean), bool), *masks], axis=0)

    for side, word in zip(SIDES, ("left", "right"), strict=True):
        ratio = quality.dropout_ratio(mean, voxels(f"amygdala{side}"), voxels(f"caudate{side}", f"putamen{side}"))
        ratios[f"dropout{side}"] = ratio
        if ratio < MIN_DROPOUT_RATIO:
            problem = f"The {word} amygdala has only {ratio:.2f} of the striatum's signal."
            out.flag(
                problem, "The group level leaves such a visit out unless connectivity.min_dropout_ratio allows it."
            )
    out.quality("connectivity", ratios)
    return ratios


def coverage(
    run: BoldRun, series: np.ndarray, dropped: int, whole: Space, template: str, out: Derivatives
) -> tuple[Space, np.ndarray, np.ndarray]:
    """The voxels that have signal throughout, their series and their temporal signal-to-noise ratio."""
    mean, tsnr = series[dropped:].mean(axis=0), quality.temporal_snr(series[dropped:])
    known = np.isfinite(tsnr)
    has_signal = known & (mean > MIN_SIGNAL * np.quantile(mean[known], 0.75)) if known.any() else known
    if not has_signal.any() or np.median(tsnr[has_signal]) < 1:
        remedy = (
            "Give the scan as acquired, not one that is centred, constant or blank, and check its fit in the report."
        )
        raise InputError(run.echoes[0].path, "there is no signal where the brain should be.", remedy)
    for volume in series[:dropped]:  # a dropped volume may not reach every voxel that the others do
        np.copyto(volume, mean, where=np.isnan(volume))
    space, series = whole.narrowed(series, has_signal)
    out.write("bold_mean", whole.image(np.nan_to_num(mean), fill=0), space=template)
    out.write("bold_mask", Image(space.mask, space.grid.affine), space=template)
    out.write("bold_tsnr", space.image(tsnr[has_signal]), space=template)
    out.quality("connectivity", {"coverage": has_signal.mean(), "tsnr": np.median(tsnr[has_signal])})
    if has_signal.mean() < MIN_BRAIN_COVERAGE:
        problem = f"The run covers only {has_signal.mean():.0%} of the brain."
        out.flag(problem, "Unless it was acquired as a slab, check its fit to the anatomy in the report.")
    return space, series, tsnr[has_signal]


def seed_coverage(
    masks: dict[str, np.ndarray], space: Space, tsnr: np.ndarray, out: Derivatives
) -> dict[str, np.ndarray]:
    """The columns of the series that each seed has. A seed with none keeps its row in the table."""
    seeds = {name: np.flatnonzero(mask[space.mask]) for name, mask in masks.items()}
    rows = [
        (name, len(voxels), len(voxels) / max(masks[name].sum(), 1), tsnr[voxels].mean() if len(voxels) else np.nan)
        for name, voxels in seeds.items()
    ]
    table = pd.DataFrame(rows, columns=["name", "voxels", "coverage", "tsnr"])
    out.write("seed_coverage", table)
    out.quality("connectivity", {f"tsnr_{name}": value for name, _, _, value in rows if name in SEEDS})
    if poor := [f"{name} ({share:.0%})" for name, _, share, _ in rows if share < MIN_SEED_COVERAGE]:
        remedy = "A seed with no voxels has no map. Check the field of view, or lower connectivity.voxel_size."
        out.flag(f"Little or none of these seeds has signal: {', '.join(poor)}.", remedy)
    return {name: voxels for name, voxels in seeds.items() if len(voxels)}


def denoised(
    clean: np.ndarray, space: Space, carpet: Carpet, volumes: np.ndarray, repetition_time: float, out: Derivatives
) -> None:
    """`volumes` numbers the rows of `clean` in the raw run; the first is the first that was not dropped."""
    out.quality("connectivity", {"fwhm": quality.smoothness(clean, space)})
    after = np.full(carpet.before.shape, np.nan, np.float16)
    after[volumes - volumes[0]] = clean[:, carpet.voxels]
    arrays = {"before": carpet.before.astype(np.float16), "after": after, "tissue": carpet.tissue}
    onsets = repetition_time * (volumes[0] + np.arange(len(after)))
    out.write("bold_carpet", arrays | {"onset": onsets, "format_version": np.array(CARPET_VERSION)})
