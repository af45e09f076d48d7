"""Profiles along a tract. Points belong to the nearest node of its core, so a short streamline is not stretched."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from dipy.tracking.streamline import orient_by_streamline, set_number_of_points
from scipy import ndimage
from scipy.spatial import KDTree

from bids_app.methods.dwi.series import spread
from bids_app.methods.dwi.tensors import sample_within
from bids_app.methods.dwi.tracking import Streamlines
from bids_app.methods.image import Image
from bids_app.methods.transforms import Transform

MAX_LINES, NODE_POINTS = 500, 100
CORE_POINTS, CORE_SIGMA = 40, 2.0
MIN_SEEN = 0.5  # of a node's points


@dataclass(frozen=True, eq=False)
class Course:
    core: np.ndarray  # (nodes, 3), evenly spaced
    points: np.ndarray  # of the streamlines
    nodes: np.ndarray  # of each point

    def profile(self, values: np.ndarray) -> np.ndarray:
        """The mean at each node of the values at `points`; NaN where most of them are."""
        seen, count = np.isfinite(values), len(self.core)
        totals, counts = (np.bincount(self.nodes[seen], weights, count) for weights in (values[seen], None))
        is_known = counts >= np.maximum(MIN_SEEN * np.bincount(self.nodes, minlength=count), 1)
        return np.where(is_known, totals / np.maximum(counts, 1), np.nan)


def course_of(lines: Streamlines, nodes: int, origin: np.ndarray) -> Course:
    """The core is the median of the longer half of the streamlines, and starts at the end nearer to `origin`."""
    lines = sorted((lines[n] for n in spread(len(lines), MAX_LINES)), key=len)
    longer = set_number_of_points(lines[len(lines) // 2 :], nb_points=CORE_POINTS)
    core = np.median(list(orient_by_streamline(longer, longer[len(longer) // 2])), axis=0)
    points = np.concatenate(lines)
    core = set_number_of_points(_centred(core, points), nb_points=nodes)
    if np.linalg.norm(core[-1] - origin) < np.linalg.norm(core[0] - origin):
        core = core[::-1]
    nearest = KDTree(core).query(points)[1]
    kept = np.concatenate(
        [own[spread(len(own), NODE_POINTS)] for own in (np.flatnonzero(nearest == n) for n in range(nodes))]
    )
    return Course(core, points[kept].astype(float), nearest[kept])


def profiles_in(fa: Image, md: Image, courses: Mapping[str, Course], to_atlas: Transform) -> pd.DataFrame:
    """Read in a scan's own maps, which no resampling has smoothed."""
    pulled = to_atlas.pull(np.concatenate([course.points for course in courses.values()]))
    values = sample_within(fa.with_data(np.stack([fa.data, md.data], axis=-1)), md.data > 0, pulled)
    ends, tables = np.cumsum([len(course.points) for course in courses.values()]), []
    for (name, course), own in zip(courses.items(), np.split(values, ends[:-1]), strict=True):
        profiles = dict(zip(("fa", "md"), map(course.profile, own.T), strict=True))
        tables.append(pd.DataFrame({"tract": name, "node": np.arange(len(course.core)) + 1, **profiles}))
    return pd.concat(tables)


def node_table(courses: dict[str, Course]) -> pd.DataFrame:
    rows = [(name, node, *place) for name, course in courses.items() for node, place in enumerate(course.core, 1)]
    return pd.DataFrame(rows, columns=["tract", "node", "x", "y", "z"])


def _centred(core: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The longer streamlines are those on the outside of a bend, so move to the middle of all."""
    nearest = KDTree(core).query(points)[1]
    sums = [np.bincount(nearest, weights, len(core)) for weights in (*(points - core[nearest]).T, None)]
    *offsets, counts = ndimage.gaussian_filter1d(np.array(sums, float), CORE_SIGMA, axis=1)
    return core + np.transpose(offsets) / np.maximum(counts, 1)[:, None]
