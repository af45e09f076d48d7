"""The figure of a recording's signal and artefacts."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.outputs.results import Product
from bids_app.report.blocks import PALETTE, Figure, new_figure

MAX_LEGEND, MAX_COLUMNS = 8, 1200


def signal_figure(name: str, features: Product, spectrum: Product, artefacts: Product) -> Figure:
    figure, about, densities = new_figure(3.0), features.metadata, spectrum.read().set_index("frequency")
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    left.set_prop_cycle(color=PALETTE)
    left.loglog(densities.where(densities > 0), linewidth=0.8, label=[column[4:] for column in densities])
    left.set(xlabel="Frequency (Hz)", ylabel="Power before filtering (µV²/Hz)")
    if densities.shape[1] <= MAX_LEGEND:
        left.legend(fontsize=6, frameon=False)
    bands, duration = list(about["Bands"]), about["RecordingDuration"]
    image = _band_image(features, about)
    shown = right.imshow(
        image,
        "RdBu_r",
        aspect="auto",
        origin="lower",
        vmin=-6,
        vmax=6,
        interpolation="nearest",
        extent=(0, duration, -0.5, len(bands) - 0.5),
    )
    right.broken_barh(artefacts.read()[["onset", "duration"]].to_numpy(float), (len(bands) - 0.5, 0.3), color="black")
    right.axvline(about["TrainingEnd"], color="black", linestyle="--")
    right.set(
        xlabel="Time (s)",
        yticks=range(len(bands)),
        yticklabels=bands,
        xlim=(0, duration),
        ylim=(-0.5, len(bands) - 0.2),
    )
    figure.colorbar(shown, label="Power from its median (dB)")
    caption = (
        "A channel far from the others in the spectrum may be broken. On the right, band power averaged over channels; "
        "black bars are rejected windows, and the held-out end follows the dashed line."
    )
    return Figure(f"Signal, {name}", caption, figure)


def _band_image(features: Product, about: dict[str, Any]) -> np.ndarray:
    """Decibels as (band, time), NaN where every window was rejected."""
    names = {band: [f"power_{band}_{channel}" for channel in about["Channels"]] for band in about["Bands"]}
    table = pd.read_parquet(features.path, columns=["onset", *(name for row in names.values() for name in row)])
    decibels = 10 * np.log10(table.where(table > 0))
    bands = pd.DataFrame({band: (decibels[row] - decibels[row].median()).mean(axis=1) for band, row in names.items()})
    count = min(MAX_COLUMNS, int(about["RecordingDuration"] * about["SamplingFrequency"] / 1.5) + 1)
    column = ((table["onset"] + about["WindowDuration"] / 2) / about["RecordingDuration"] * count).astype(int)
    return bands.groupby(column).mean().reindex(range(count)).to_numpy().T
