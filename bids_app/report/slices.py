"""Slices through images, as every imaging figure draws them: along the world's axes, with the left on the left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.figure
import numpy as np
import PIL.Image
from contourpy import contour_generator
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from bids_app.methods.image import Image
from bids_app.methods.resample import sampler
from bids_app.methods.transforms import Chain, Transform
from bids_app.report.blocks import WIDTH, new_figure

PIXELS = 200  # along the longer side of a slice
IN_PLANE = {"x": (1, 2), "y": (0, 2), "z": (0, 1)}
ENDS = (("P", "A"), ("L", "R"), ("L", "R"))  # of the horizontal axis, in slices across x, y and z
Cut = tuple[str, float]  # an axis, and the place along it in mm
Reader = Callable[[np.ndarray], np.ndarray]  # from a picture's world points to its values; NaN where there are none


@dataclass(frozen=True)
class Layer:
    """An image in colour. NaN, values within `threshold` of 0, and what is out of view are transparent."""

    image: Image
    cmap: str = "gray"
    limits: tuple[float, float] | None = None  # by default, from the image's own percentiles
    label: str | None = None  # of the colour bar, with units; None for no bar
    threshold: float | None = None
    alpha: float = 1.0
    order: int = 1  # 0 shows voxels as they are
    through: Sequence[Transform] = ()  # into the figure's space; only the slices are resampled


@dataclass(frozen=True)
class Outline:
    """The contour of a mask or a probability map."""

    image: Image
    colour: str
    label: str | None = None  # for the legend
    level: float = 0.5
    through: Sequence[Transform] = ()


@dataclass(frozen=True)
class View:
    """A box in the world, (2, 3) mm, and rows of cuts through it."""

    box: np.ndarray
    rows: Sequence[Sequence[Cut]]

    @classmethod
    def mosaic(cls, mask: Image, count: int = 6, axes: str = "zyx", margin: float = 0.08) -> "View":
        """A row for each axis, with cuts spread through the mask."""
        low, high = bounds(mask)
        places = np.linspace(low, high, count + 2)[1:-1]
        rows = [[(axis, place) for place in places[:, "xyz".index(axis)]] for axis in axes]
        return cls(np.array([low, high]) + np.outer([-margin, margin], high - low), rows)

    @classmethod
    def orthogonal(cls, mask: Image, points: Sequence[np.ndarray], width: float | None = None) -> "View":
        """One row, with three cuts through each point. A `width` in mm zooms in on the points' middle."""
        box = cls.mosaic(mask).box if width is None else np.mean(points, axis=0) + np.array([[-0.5], [0.5]]) * width
        return cls(box, [[(axis, point["xyz".index(axis)]) for point in points for axis in "yzx"]])


def bounds(mask: Image) -> np.ndarray:
    """The lowest and highest world coordinates, (2, 3), of the voxels above 0; of all voxels if there are none."""
    inside = mask.data > 0
    inside |= not inside.any()
    filled = inside.any(axis=0)  # only the ends of each row of voxels can be extremes
    ends = (inside.argmax(axis=0), len(inside) - 1 - inside[::-1].argmax(axis=0))
    points = mask.grid.to_world(np.concatenate([np.column_stack([end[filled], *np.nonzero(filled)]) for end in ends]))
    return np.array([points.min(axis=0), points.max(axis=0)])


def slices(view: View, *layers: Layer | Outline, title: str = "") -> matplotlib.figure.Figure:
    """A figure of the layers, the first at the bottom. Figures of one view have one size, so they can flicker."""
    figure = new_figure(height_of(view) + 0.4)
    draw_slices(figure, view, *layers, title=title)
    return figure


def height_of(view: View) -> float:
    """In inches, at the page's width."""
    return min(WIDTH * sum(_row_height(view, row) for row in view.rows), 3.4 * len(view.rows))


def draw_slices(figure: matplotlib.figure.FigureBase, view: View, *layers: Layer | Outline, title: str = "") -> None:
    """As `slices`, into a figure or a subfigure of one's own."""
    scales = {id(layer): _scale(layer) for layer in layers if isinstance(layer, Layer)}
    readers = [(layer, _reader(layer)) for layer in layers]
    heights = [_row_height(view, row) for row in view.rows]
    panels = figure.subplots(len(view.rows), squeeze=False, height_ratios=heights)[:, 0]
    for axes, row in zip(panels, view.rows, strict=True):
        _draw_row(axes, view.box, row, readers, scales)
    for layer in layers:
        if isinstance(layer, Layer) and layer.label:
            figure.colorbar(scales[id(layer)], ax=panels, label=layer.label, fraction=0.02, pad=0.01, shrink=0.9)
    named = {layer.label: layer.colour for layer in layers if isinstance(layer, Outline) and layer.label}
    if named:
        handles = [Line2D([], [], color=colour, label=label) for label, colour in named.items()]
        figure.legend(handles=handles, loc="outside lower center", ncols=min(len(named), 8), frameon=False)
    if title:
        figure.suptitle(title)


def _row_height(view: View, row: Sequence[Cut]) -> float:
    """As a share of its width."""
    sizes = np.array([np.ptp(view.box, axis=0)[list(IN_PLANE[axis])] for axis, _ in row])
    return float(sizes[:, 1].max() / sizes[:, 0].sum())


def _draw_row(
    axes: Any,
    box: np.ndarray,
    row: Sequence[Cut],
    layers: Sequence[tuple[Layer | Outline, Reader]],
    scales: dict[int, ScalarMappable],
) -> None:
    """All slices and layers of a row are one picture, which is many times faster than axes and an image for each."""
    planes = [_plane(box, cut) for cut in row]
    height = max(len(plane) for plane in planes)
    gaps = [((height - len(plane)) // 2, (height - len(plane) + 1) // 2) for plane in planes]
    padded = [np.pad(p, (gap, (1, 1), (0, 0)), constant_values=np.nan) for p, gap in zip(planes, gaps, strict=True)]
    points = np.concatenate(padded, axis=1)
    picture = PIL.Image.new("RGBA", points.shape[1::-1], "black")
    for layer, read in layers:
        values = read(points)
        if isinstance(layer, Layer):
            colours = scales[id(layer)].to_rgba(values, bytes=True)
            is_shown = colours[..., 3] > 0 if layer.threshold is None else np.abs(values) > layer.threshold
            colours[..., 3] = np.uint8(round(255 * layer.alpha)) * is_shown
            picture.alpha_composite(PIL.Image.fromarray(colours))
        elif (values > layer.level).any():
            _draw_outline(axes, np.nan_to_num(values), layer)
    axes.imshow(np.asarray(picture), origin="lower", interpolation="none")
    axes.set(xlim=(0, points.shape[1] - 1), ylim=(0, height - 1), aspect=1)
    axes.set_axis_off()
    edges = np.cumsum([0, *(plane.shape[1] for plane in padded)])
    for cut, before, left, right in zip(row, [("", 0.0), *row], edges, edges[1:], strict=False):
        _annotate(axes, cut, left + 3, right - 4, height - 4, has_ends=cut[0] != before[0])


def _draw_outline(axes: Any, values: np.ndarray, outline: Outline) -> None:
    """As `axes.contour`, in a fraction of its time."""
    lines: Any = contour_generator(z=values, line_type="Separate").lines(outline.level)
    axes.add_collection(LineCollection(lines, colors=outline.colour, linewidths=0.9), autolim=False)


def _plane(box: np.ndarray, cut: Cut) -> np.ndarray:
    """World points (rows, columns, 3) of one slice."""
    step, (across, up) = np.ptp(box, axis=0).max() / PIXELS, IN_PLANE[cut[0]]
    columns, rows = np.meshgrid(*(np.arange(box[0, axis], box[1, axis], step) for axis in (across, up)))
    points = np.full((*rows.shape, 3), float(cut[1]))
    points[..., across], points[..., up] = columns, rows
    return points


def _reader(layer: Layer | Outline) -> Reader:
    at, way = sampler(layer.image, layer.order if isinstance(layer, Layer) else 1, np.nan), Chain(tuple(layer.through))
    return lambda points: at(way.pull(points.reshape(-1, 3))).reshape(points.shape[:2])


def _scale(layer: Layer) -> ScalarMappable:
    limits = layer.limits
    if limits is None:
        values = layer.image.data.ravel(order="K")[:: layer.image.data.size // 200_000 | 1].astype(float)
        values = values[np.isfinite(values) & (values != 0)]
        limits = (min(np.percentile(values, 1), 0), np.percentile(values, 99.5)) if values.size else (0, 1)
    return ScalarMappable(Normalize(*limits), layer.cmap)


def _annotate(axes: Any, cut: Cut, left: float, right: float, top: float, has_ends: bool) -> None:
    backing = {"facecolor": "black", "alpha": 0.5, "pad": 1, "linewidth": 0}
    style = {"color": "white", "fontsize": 7, "bbox": backing, "in_layout": False}
    if has_ends:
        first, last = ENDS["xyz".index(cut[0])]
        axes.text(left, top, first, ha="left", va="top", **style)
        axes.text(right, top, last, ha="right", va="top", **style)
    axes.text(left, 3, f"{cut[0]} = {round(cut[1], 1) + 0:g} mm", ha="left", va="bottom", **style)
