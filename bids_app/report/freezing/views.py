"""What was scored in a video's picture."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Rectangle

from bids_app.outputs.results import Product
from bids_app.report.blocks import GREEN, PURPLE, VERMILION, YELLOW, Figure, new_figure

Arrays = Mapping[str, np.ndarray]


def of_video(view: Product, metadata: Mapping[str, Any], title: str) -> Iterator[Figure]:
    arrays = view.read()
    figure = new_figure(3.4)
    panels = figure.subplots(1, 1 + ("changed" in arrays or "animal" in arrays), squeeze=False)[0]
    for axes in panels:
        axes.imshow(arrays["picture"], extent=_extent(arrays))
        axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
    _tint(panels[0], arrays, 0.55 * ~arrays["kept"], VERMILION)
    caption = "What the crop and masks leave out is tinted."
    if len(arrays.get("chambers", ())) > 1:
        _draw_chambers(panels[0], arrays)
        caption += " The chambers are numbered, and the box that was scored is green."
    if "changed" in arrays:
        changed, extent = 100 * arrays["changed"], _extent(arrays)
        shown = panels[1].imshow(changed, extent=extent, cmap="magma", alpha=0.8, vmin=0, vmax=max(changed.max(), 1))
        figure.colorbar(shown, label="3 s stretches with change (%)")
        caption += " Change that is not the animal's needs a mask."
    if "animal" in arrays:
        _tint(panels[1], arrays, np.sqrt(arrays["animal"].clip(0, 0.6)), GREEN)
        _tint(panels[1], arrays, np.sqrt(3 * arrays["elsewhere"].clip(0, 0.3)), PURPLE)
        caption += " Green is where the animal was. Purple is what changed away from it, and was not counted."
    yield Figure(f"What was scored: {title}", caption, figure)
    if "examples" in arrays:
        yield _examples(arrays, metadata, title)


def _extent(arrays: Arrays) -> tuple[float, float, float, float]:
    return 0, arrays["size"][0], arrays["size"][1], 0


def _tint(axes: Axes, arrays: Arrays, opacity: np.ndarray, colour: str) -> None:
    axes.imshow(np.dstack([np.broadcast_to(to_rgb(colour), (*opacity.shape, 3)), opacity]), extent=_extent(arrays))


def _draw_chambers(axes: Axes, arrays: Arrays) -> None:
    for number, (x, y, width, height) in enumerate(arrays["chambers"], 1):
        axes.add_patch(Rectangle((x, y), width, height, fill=False, color=YELLOW, lw=1.2))
        axes.text(x + width / 20, y + height / 20, str(number), va="top", bbox={"color": YELLOW, "pad": 2})
    x, y, width, height = arrays["box"]
    axes.add_patch(Rectangle((x, y), width, height, fill=False, color=GREEN, lw=2.5, clip_on=False))


def _examples(arrays: Arrays, metadata: Mapping[str, Any], title: str) -> Figure:
    count, height, width = arrays["examples"].shape
    figure = new_figure(min(2.2 * height / width + 0.1, 3))
    for axes, picture, body in zip(
        figure.subplots(1, count, squeeze=False)[0], arrays["examples"], arrays["bodies"], strict=True
    ):
        axes.imshow(picture, cmap="gray", interpolation="bicubic")
        axes.contour(body, [0.5], colors=GREEN, linewidths=1.2)
        axes.axis("off")
    caption = f"In frames from across the video, as coarse as when it is sought. It is {metadata['Coat']}, and "
    caption += f"{metadata['BodyLength']:.0f} pixels long."
    if metadata["SeveralAnimals"]:
        caption += " There seem to be several: they freeze only when all do, and the path is of their common centre."
    return Figure(f"What was taken for the animal: {title}", caption, figure)
