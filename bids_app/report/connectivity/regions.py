"""Figures of the regions: their coupling with the seeds, and their responses to a task."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bids_app.methods.statistics.inference import Effect
from bids_app.outputs.names import defining, join_entities, split_entities
from bids_app.outputs.results import Results
from bids_app.report.blocks import BLUE, GREY, REGION_COLOURS, Block, Figure, new_figure, run_name
from bids_app.report.connectivity.maps import SEEDS

SHOWN = [seed + side for seed in SEEDS for side in ("", "_L", "_R")]
MAX_ROWS, MAX_PANELS, MAX_LETTERS = 16, 6, 36
LABELS = {"coupling": "Coupling (Fisher z)", "responses": "Signal change (%)", "ppi": "Change of slope"}


def participant_blocks(results: Results) -> Iterator[Block]:
    for product in results.find("visit_coupling"):
        table = product.read().dropna(subset="z").rename(columns={"z": "estimate"})
        panels = {seed: _largest(own, "estimate") for seed, own in table.groupby("seed", sort=False) if seed in SEEDS}
        if panels:
            caption = "The regions most coupled with each seed. Those that hold or touch it share its noise."
            yield Figure(f"Regions: {run_name(product)}", caption, _forest(panels, LABELS["coupling"]))
    for product in results.find("visit_responses"):
        table = product.read().query("name in @SHOWN").dropna(subset="t")
        test = Effect.of(table["estimate"], table["estimate"] / table["t"], table["df"])
        if panels := dict(
            list(table.assign(ci_low=test.ci_low, ci_high=test.ci_high).groupby("trial_type", sort=False))
        ):
            caption = "What a sustained event would reach, with 95% intervals."
            yield Figure(
                f"Responses: {run_name(product)}", caption + _more(panels), _forest(panels, LABELS["responses"])
            )


def group_blocks(results: Results) -> Iterator[Block]:
    for product in results.find("group_region_tests"):
        name, tests = product.fields["table"], product.read().dropna(subset="t")
        visits = results.read(f"group_{name}")
        keys = [key for key in ("seed", "trial_type") if key in tests]
        if "seed" in keys:
            tests = tests[~tests["seed"].isin(SHOWN[1:3] + SHOWN[4:])]
            tests = tests.sort_values("seed", key=lambda seeds: ~seeds.isin(SEEDS), kind="stable")
        for protocol, own in tests.groupby("protocol", dropna=False):
            means = _means(visits, protocol, keys)
            points = means.groupby([*keys, "name"])["estimate"].agg(list)
            panels = {", ".join(key): _largest(rows, "t", keys, points) for key, rows in own.groupby(keys, sort=False)}
            caption = "The regions with the largest t: participants, and means with 95% intervals. Filled: q < 0.05."
            shown = pd.concat(list(panels.values())[:MAX_PANELS]).drop(columns="points")
            numbers = pd.concat([shown, means.merge(shown[[*keys, "name"]])])
            title, figure = f"Regions, {name}: {protocol}", _forest(panels, LABELS[name])
            yield Figure(title, caption + _more(panels), figure, name=f"regions_{name}_{protocol}", numbers=numbers)


def _means(table: pd.DataFrame, protocol: str, keys: list[str]) -> pd.DataFrame:
    """Of each participant, for each row of the tests."""
    protocols = {name: join_entities(defining(split_entities(name))) for name in table["recording"].unique()}
    table = table[table["recording"].map(protocols) == protocol]
    means = table.groupby([*keys, "name", "participant_id"])["z" if "z" in table else "estimate"].mean()
    return means.rename("estimate").reset_index()


def _largest(
    rows: pd.DataFrame, by: str, keys: list[str] | None = None, points: pd.Series | None = None
) -> pd.DataFrame:
    """The seeds themselves are always shown, and a side only where there is no row for both."""
    rows = rows[~rows["name"].str.replace("_[LR]$", "\t", regex=True).isin(rows["name"] + "\t")]
    rank = rows[by].abs().where(~rows["name"].isin(SEEDS), np.inf)
    rows = rows.loc[rank.nlargest(MAX_ROWS).index].sort_values("estimate", ascending=False)
    if points is None:
        return rows
    return rows.assign(points=[points.get(tuple(key), []) for key in rows[[*(keys or ()), "name"]].to_numpy()])


def shortened(name: str) -> str:
    """In the middle, since an atlas's names differ in their ends: a division, or a side."""
    return name if len(name) <= MAX_LETTERS else f"{name[: MAX_LETTERS // 2]}…{name[1 - MAX_LETTERS // 2 :]}"


def _more(panels: dict[Any, pd.DataFrame]) -> str:
    return f" The first {MAX_PANELS} of {len(panels)} panels; the table has all." * (len(panels) > MAX_PANELS)


def _forest(panels: dict[Any, pd.DataFrame], label: str) -> Any:
    shown = list(panels.items())[:MAX_PANELS]
    columns, height = min(len(shown), 3), 0.9 + 0.2 * max(len(rows) for _, rows in shown)
    figure = new_figure(height * (lines := -(-len(shown) // columns)))
    for place, (title, rows) in enumerate(shown, 1):
        axes, y, colour = (
            figure.add_subplot(lines, columns, place),
            np.arange(len(rows)),
            REGION_COLOURS.get(title, BLUE),
        )
        for row, values in zip(y, rows.get("points", ()), strict=False):
            axes.scatter(values, [row] * len(values), 5, GREY, alpha=0.4, linewidths=0)
        if "ci_low" in rows:
            axes.hlines(y, rows["ci_low"], rows["ci_high"], colour)
        fills = np.where(rows["q"] < 0.05, colour, "white") if "q" in rows else colour
        axes.scatter(rows["estimate"], y, 22, fills, edgecolors=colour, zorder=3)
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set_yticks(y, list(map(shortened, rows["name"])), fontsize="small")
        axes.set_title(title)
        axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    return figure
