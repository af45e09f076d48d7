"""A looping animation of the skeleton, alone or over the video."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib.figure
import numpy as np
from matplotlib.animation import PillowWriter

from bids_app.methods.pose.examples import square_around
from bids_app.methods.pose.skeleton import Skeleton
from bids_app.report.pose.map import draw_poses, views_of

INCHES, DPI = 2, 90
LONGEST_FRAME_S = 2.0


@dataclass(frozen=True)
class Loop:
    times: np.ndarray
    points: np.ndarray  # frame, part, axis: in 2D as in the picture, in 3D on the body's axes
    upward: np.ndarray
    skeleton: Skeleton
    pictures: Sequence[np.ndarray] = ()  # each of the square around the points


def save_loop(loop: Loop, path: Path) -> None:
    """At the true speed. 3D poses are seen from the side."""
    is_flat = loop.points.shape[2] == 2
    points = loop.points if is_flat else loop.points @ views_of(loop.upward)[0] * [1, -1]
    (left, top), side = square_around(points)
    figure = matplotlib.figure.Figure((INCHES, INCHES))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    parts, extent = list(loop.skeleton.parts), (left, left + side, top + side, top)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    writer = PillowWriter(fps=(1 / np.diff(loop.times).min(initial=LONGEST_FRAME_S)).round(3))
    with writer.saving(figure, path, DPI):
        for frame, pose in enumerate(points):
            if loop.pictures:
                axes.imshow(loop.pictures[frame], extent=extent)
                draw_poses(axes, pose[None], parts, loop.skeleton.edges, color="white", linewidth=3)
            draw_poses(axes, pose[None], parts, loop.skeleton.edges, linewidth=1.5 if loop.pictures else 2)
            axes.plot(*pose[parts.index(loop.skeleton.spine[0])], "o", color="black", markersize=4)
            writer.grab_frame(facecolor="white")
            for artist in [*axes.images, *axes.collections, *axes.lines]:
                artist.remove()
