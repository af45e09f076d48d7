"""The frames of a scan that count towards its static image, with their times, weights and motion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.methods.image import Image
from bids_app.methods.motion import MOTION, motion_parameters
from bids_app.methods.pet import frames
from bids_app.methods.transforms import Affine

ARRIVAL = 120  # s after the injection, by which tracer has reached the head
COLLAPSE = 0.05  # of the frame before: no tracer leaves so fast
LEVEL = 0.1


def seconds_in(starts: Sequence[float], durations: Sequence[float], window: tuple[float, float] | None) -> np.ndarray:
    """Each frame's weight. A lone frame of unknown length has 1."""
    return np.nan_to_num(frames.overlaps(np.array(starts), np.array(durations), window), nan=1)


def stretch_of(
    starts: Sequence[float], durations: Sequence[float], window: tuple[float, float] | None
) -> list[float] | None:
    """From the start of what is averaged to its end. None if the frames have no times."""
    low, high = window or (-np.inf, np.inf)
    stretch = [max(starts[0], low), min(starts[-1] + durations[-1], high)]
    return stretch if np.isfinite([starts[0], durations[-1]]).all() else None


def _has_activity(totals: np.ndarray) -> np.ndarray:
    active, last = [], 0.0
    for total in totals:
        active.append(total > COLLAPSE * last)
        last = total if active[-1] else last
    return np.array(active)


@dataclass(frozen=True, eq=False)
class Dynamic:
    series: Image  # the frames that are used
    table: pd.DataFrame  # a row for each
    seconds: np.ndarray  # that each spends in the window
    lost: np.ndarray  # the numbers, from 1, of blank frames, which would pass for low uptake
    motion: list[Affine] | None = None

    @classmethod
    def of(
        cls,
        series: Image,
        starts: Sequence[float],
        durations: Sequence[float],
        seconds: np.ndarray,
        half_life: float | None,
    ) -> "Dynamic | None":
        """The frames with any `seconds`, corrected for decay in place. None if they hold no activity."""
        frames.mark_padding(series)
        if half_life:
            series.data[:] *= frames.decay_factors(np.array(starts), np.array(durations), half_life)
        wanted, active = seconds > 0, _has_activity(np.nansum(series.data, axis=(0, 1, 2)))
        if not (wanted & active).any():
            return None
        lost = wanted & ~active & (np.maximum.accumulate(active) | (np.array(starts) > ARRIVAL))
        used = np.flatnonzero(wanted & ~lost)
        series = series if len(used) == len(wanted) else series.with_data(series.data[..., used])
        table = pd.DataFrame({"frame": used + 1, "onset": np.take(starts, used), "duration": np.take(durations, used)})
        table["weight"] = seconds[used] / seconds[used].sum()
        table["activity"] = [np.nanmean(frame) for frame in np.moveaxis(series.data, 3, 0)]
        return cls(series, table, seconds[used], np.flatnonzero(lost) + 1)

    @property
    def is_static(self) -> bool:
        return len(self.table) == 1

    @property
    def is_level_from_the_start(self) -> bool:
        """After an injection, activity in the head takes many minutes to level off."""
        activity = self.table["activity"].to_numpy()
        return len(activity) > 1 and self.table["frame"][0] == 1 and bool(np.ptp(activity) < LEVEL * activity.mean())

    def realigned(self) -> "Dynamic":
        motion, fitted = frames.estimate_motion(self.series, self.table["weight"].to_numpy())
        points, table = frames.head_points(self.series), self.table.copy()
        table[MOTION] = motion_parameters(motion, points.mean(axis=0))
        table["displacement"] = [np.linalg.norm(each.pull(points) - points, axis=1).mean() for each in motion]
        return replace(self, table=table.assign(fitted=fitted.astype(int)), motion=motion)

    @property
    def unfitted_share(self) -> float:
        return float(np.average(self.table["fitted"] == 0, weights=self.table["weight"]))

    def average(self) -> Image:
        if self.is_static:
            return self.series.with_data(self.series.data[..., 0])
        return frames.average(self.series, self.seconds, self.motion)
