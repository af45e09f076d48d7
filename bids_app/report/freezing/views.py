"""What was scored in a video's picture."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import PIL.Image
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from bids_app.outputs.results import Product
from bids_app.report.blocks import GREEN, PURPLE, VERMILION, YELLOW, Figure, new_figure

Arrays = Mapping[str, np.ndarray]


def of_video(view: Product, metadata: Mapping[str, Any], title: str) -> Iterator[Figure]:
    arrays = view.read()
    figure = new_figure(3.4)
    panels = figure.subplots(1, 1 + ("changed" in arrays or "animal" in arrays), squeeze=False)[0]
    _show(panels[0], arrays, {VERMILION: 0.55 * ~arrays["kept"]})
    panels[0].set(xlabel="x (pixels)", ylabel="y (pixels)")
    caption = "What the crop and masks leave out is tinted."
    if len(arrays.get("chambers", ())) > 1:
        _draw_chambers(panels[0], arrays)
        caption += " The chambers are numbered, and the box that was scored is green."
    if "changed" in arrays:
        _show(panels[1], arrays, {})
        changed, extent = 100 * arrays["changed"], _extent(arrays)
        shown = panels[1].imshow(changed, extent=extent, cmap="magma", alpha=0.8, vmin=0, vmax=max(changed.max(), 1))
        figure.colorbar(shown, label="3 s stretches with change (%)")
        caption += " Change that is not the animal's needs a mask."
    if "animal" in arrays:
        animal, elsewhere = np.sqrt(arrays["animal"].clip(0, 0.6)), np.sqrt(3 * arrays["elsewhere"].clip(0, 0.3))
        _show(panels[1], arrays, {GREEN: animal, PURPLE: elsewhere})
        caption += " Green is where the animal was. Purple is what changed away from it, and was not counted."
    for axes in panels[1:]:
        axes.set_axis_off()
    yield Figure(f"What was scored: {title}", caption, figure)
    if "examples" in arrays:
        yield _examples(arrays, metadata, title)


def _extent(arrays: Arrays) -> tuple[float, float, float, float]:
    return 0, arrays["size"][0], arrays["size"][1], 0


def _show(axes: Axes, arrays: Arrays, tints: Mapping[str, np.ndarray]) -> None:
    """The picture, under each colour at its opacity."""
    picture = PIL.Image.fromarray(arrays["picture"]).convert("RGBA")
    for colour, opacity in tints.items():
        mask = PIL.Image.fromarray((255 * np.nan_to_num(opacity)).astype(np.uint8))
        picture.paste(colour, mask=mask.resize(picture.size, PIL.Image.Resampling.NEAREST))
    axes.imshow(np.asarray(picture), extent=_extent(arrays))


def _draw_chambers(axes: Axes, arrays: Arrays) -> None:
    for number, (x, y, width, height) in enumerate(arrays["chambers"], 1):
        axes.add_patch(Rectangle((x, y), width, height, fill=False, color=YELLOW, lw=1.2))
        axes.text(x + width / 20, y + height / 20, str(number), va="top", bbox={"color": YELLOW, "pad": 2})
    x, y, width, height = arrays["box"]
    axes.add_patch(Rectangle((x, y), width, height, fill=False, color=GREEN, lw=2.5, clip_on=False))


def _stretched(picture: np.ndarray) -> np.ndarray:
    return 255.0 * (picture - picture.min()) / (np.ptp(picture) or 1)


def _examples(arrays: Arrays, metadata: Mapping[str, Any], title: str) -> Figure:
    height, width = arrays["examples"].shape[1:]
    figure = new_figure(min(2.2 * height / width + 0.1, 3))
    axes, gaps = figure.subplots(), ((0, 0), (0, 0), (0, width // 20 + 1))
    pictures = np.pad([_stretched(picture) for picture in arrays["examples"]], gaps, constant_values=255)
    axes.imshow(
        np.hstack(list(pictures)), cmap="gray", vmin=0, vmax=255, interpolation="bilinear", interpolation_stage="data"
    )
    axes.contour(np.hstack(list(np.pad(arrays["bodies"], gaps))), [0.5], colors=GREEN, linewidths=1.2)
    axes.set_axis_off()
    caption = f"In frames from across the video, as coarse as when it is sought. It is {metadata['Coat']}, and "
    caption += f"{metadata['BodyLength']:.0f} pixels long."
    if metadata["SeveralAnimals"]:
        caption += " There seem to be several: they freeze only when all do, and the path is of their common centre."
    return Figure(f"What was taken for the animal: {title}", caption, figure)
