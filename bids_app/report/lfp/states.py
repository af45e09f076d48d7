"""Spectra, spectrograms and comodulograms by state. A recording's and the group's are drawn alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.lfp import pooling
from bids_app.methods.lfp.chain import BROAD
from bids_app.methods.lfp.states import ALL
from bids_app.outputs.results import Product, Results
from bids_app.report.blocks import BLUE, GREY, PALETTE, Block, Figure, Table, new_figure, run_name
from bids_app.report.lfp.parts import beside

MAX_STATES, MAX_SITES, MAX_VISITS, MAX_ROWS = 5, 4, 4, 30  # that are shown; the tables hold them all
TICKS = (1, 2, 4, 8, 16, 32, 64, 128)  # Hz
ALPHA = 0.05


def of_recording(results: Results, features: Product) -> Iterator[Block]:
    name = run_name(features)
    for psd in beside(results, features, "lfp_psd"):
        about, coherence = psd.metadata, beside(results, psd, "lfp_coherence")[0].read()
        spectra = pooling.spectra_by_site(psd.read(), coherence, about["Sites"], about["SegmentDuration"])
        sizes = {state: f"{own['Seconds']:.0f} s" for state, own in about["States"].items()}
        yield _spectra(name, spectra.rename(columns={"value": "mean"}), sizes)
    for onsets in beside(results, features, "lfp_onsets"):
        yield _onsets(name, onsets.read().rename(columns={"change": "mean"}))
    for coupling in beside(results, features, "lfp_coupling"):
        table, sites = coupling.read(), coupling.metadata["Sites"]
        found = table[table["p"] < ALPHA].assign(site=table["lead"].map(sites))
        yield _coupling(name, pooling.coupling_by_site(table, sites).rename(columns={"value": "mean"}), found)
    for direction in (product.read() for product in beside(results, features, "lfp_direction")):
        shown = direction[(direction["band"] == BROAD) | direction["leader"].notna()].head(MAX_ROWS)
        caption = "By the phase slope index: over all bands, and in each band where one region leads."
        yield Table(f"Which region leads, {name}", caption, shown)


def of_group(results: Results) -> Iterator[Block]:
    for visit, spectra in _visits(results, "lfp_group_spectra"):
        yield _spectra(visit, spectra, {state: f"n = {n}" for state, n in spectra.groupby("state")["n"].max().items()})
    yield from (_onsets(visit, table) for visit, table in _visits(results, "lfp_group_onsets"))
    yield from (_coupling(visit, table) for visit, table in _visits(results, "lfp_group_coupling"))
    for visit, tests in _visits(results, "lfp_group_states"):
        if len(slopes := tests[(tests["measure"] == "psi") & tests["b"].isna()]):
            yield _direction(visit, slopes)
    for tests in (product.read().dropna(subset="p") for product in results.find("lfp_group_states")):
        if len(tests):
            caption = f"The smallest p of {len(tests)} in group/lfp_states.tsv; trust q. With no b, a is set against 0."
            yield Table("Tests of states", caption, tests.nsmallest(MAX_ROWS, "p"))


def _visits(results: Results, kind: str) -> list[tuple[str, pd.DataFrame]]:
    return [each for product in results.find(kind) for each in product.read().groupby("visit")][:MAX_VISITS]


def _spectra(name: str, table: pd.DataFrame, sizes: dict[str, str]) -> Figure:
    kinds = [own[own["site"].isin(own["site"].unique()[:MAX_SITES])] for _, own in table.groupby("measure", sort=False)]
    panels = [panel for own in kinds for panel in own.groupby(["measure", "site"], sort=False)]
    rows, colours = -(-len(panels) // MAX_SITES), _colours(list(table["state"].unique()))
    figure = new_figure(0.4 + 2.8 * rows)
    for number, ((measure, site), own) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, min(len(panels), MAX_SITES), number)
        for state, line in own[own["state"].isin(list(colours))].groupby("state", sort=False):
            axes.plot(
                line["frequency"], line["mean"], color=colours[state], linewidth=1, label=f"{state} ({sizes[state]})"
            )
            if "sem" in line:
                band = line["mean"] - line["sem"], line["mean"] + line["sem"]
                axes.fill_between(line["frequency"], *band, color=colours[state], alpha=0.2, linewidth=0)
        label = "Power (dB from 1 µV²/Hz)" if measure == "power" else "Coherence"
        axes.set(title=site, xscale="log", xlabel="Frequency (Hz)", ylabel=label)
        axes.set_xticks(TICKS, list(map(str, TICKS)))
        axes.set_xticks([], minor=True)
        axes.set_xlim(own["frequency"].min(), own["frequency"].max())
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    caption = "Means over a region's channels. A short state's coherence is noisier, but no higher for it."
    return Figure(
        f"Spectra by state, {name}",
        caption + " Shades are standard errors." * ("sem" in table),
        figure,
        name=f"lfp_spectra_{name}",
        numbers=table,
    )


def _colours(states: list[str]) -> dict[str, str]:
    others = [state for state in states if state != ALL]
    return {ALL: GREY} | dict(zip(others, PALETTE[:-1], strict=False))


def _onsets(name: str, table: pd.DataFrame) -> Figure:
    figure, panels = _grid(table)
    reach = max(float(np.nanpercentile(table["mean"].abs(), 99)), 1)
    for axes, own in panels:
        image = own.pivot(index="frequency", columns="time", values="mean")
        shown = axes.pcolormesh(
            image.columns, image.index, image, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True
        )
        axes.axvline(0, color="black", linewidth=0.6)
        axes.set(yscale="log", title=f"{axes.get_title()} (n = {own['n'].max()})")
        axes.set_yticks(TICKS, TICKS)
        axes.set_yticks([], minor=True)
        axes.set_ylim(image.index.min(), image.index.max())
        axes.title.set_fontsize(9)
    figure.supxlabel("Time from the onset (s)", fontsize=9)
    figure.supylabel("Frequency (Hz)", fontsize=9)
    figure.colorbar(shown, ax=figure.axes, label="Change (dB)")
    caption = "Against the time before each onset. Windows last 1 s, so a change shows from half a second early."
    return Figure(f"Power around onsets, {name}", caption, figure, name=f"lfp_onsets_{name}", numbers=table)


def _coupling(name: str, table: pd.DataFrame, found: pd.DataFrame | None = None) -> Figure:
    figure, panels = _grid(table)
    top = max(1e3 * table["mean"].max(), 0.5)
    for axes, own in panels:
        image = 1e3 * own.pivot(index="amplitude", columns="phase", values="mean")
        shown = axes.pcolormesh(image.columns, image.index, image, cmap="viridis", vmin=0, vmax=top, rasterized=True)
        if found is not None:
            dots = own.merge(found, on=["state", "site", "phase", "amplitude"])
            axes.plot(dots["phase"], dots["amplitude"], ".", color="white", markersize=2)
    figure.supxlabel("Frequency of the phase (Hz)", fontsize=9)
    figure.supylabel("Of the amplitude (Hz)", fontsize=9)
    figure.colorbar(shown, ax=figure.axes, label="Index over chance (×1000)")
    caption = "Tort's index within each channel. A sharp or skewed slow wave also shows as coupling."
    caption += " Dots mark a corrected p under 0.05 in any of the region's channels." * (found is not None)
    return Figure(f"Phase–amplitude coupling, {name}", caption, figure, name=f"lfp_coupling_{name}", numbers=table)


def _direction(name: str, tests: pd.DataFrame) -> Figure:
    figure, panels = _grid(tests.rename(columns={"a": "state"}))
    for axes, own in panels:
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.errorbar(
            own["difference"], own["band"], xerr=own["ci_high"] - own["difference"], fmt="o", color=BLUE, markersize=3
        )
    figure.supxlabel("Phase slope index", fontsize=9)
    caption = "Means with 95% intervals. In A|B, A leads where the index is positive."
    return Figure(f"Which region leads, {name}", caption, figure, name=f"lfp_direction_{name}", numbers=tests)


def _grid(table: pd.DataFrame) -> tuple[Any, list[tuple[Any, pd.DataFrame]]]:
    """A column for each state and a row for each site, and the rows of the table that each panel shows."""
    states, sites = table["state"].unique()[:MAX_STATES], table["site"].unique()[:MAX_SITES]
    figure, panels = new_figure(0.7 + 1.9 * len(sites), min(2 + 3.0 * len(states), 10)), []
    grid = figure.subplots(len(sites), len(states), squeeze=False, sharex=True, sharey=True)
    for (row, column), axes in np.ndenumerate(grid):
        axes.set_title(f"{states[column]}, {sites[row]}", fontsize=9)
        if len(own := table[(table["state"] == states[column]) & (table["site"] == sites[row])]):
            panels.append((axes, own))
    return figure, panels
