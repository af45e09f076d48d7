"""How the head moved in a run, and which volumes are lost to that or to the approach to the steady state."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.methods.connectivity.confounds import motion_table
from bids_app.methods.image import Image
from bids_app.methods.motion import MOTION, motion_parameters, realign
from bids_app.methods.transforms import Affine


@dataclass(frozen=True, eq=False)
class Movement:
    table: pd.DataFrame  # a row for each volume: motion, displacement, and any other confounds that are reused
    dropped: int  # volumes before the steady state
    centre: np.ndarray | None = None  # of the rotations; None where the series has been corrected already
    censor: float | None = None  # mm

    @classmethod
    def estimate(
        cls, volumes: np.ndarray, reference: Image, brain: np.ndarray, dropped: int, radius: float
    ) -> "Movement":
        centre = reference.grid.points(brain).mean(axis=0)
        return cls(motion_table(motion_parameters(realign(volumes, reference, brain), centre), radius), dropped, centre)

    @classmethod
    def reused(cls, confounds: pd.DataFrame, dropped: int, radius: float) -> "Movement":
        """From another program's table, with the displacement at this species' radius."""
        return cls(motion_table(confounds[MOTION].to_numpy(), radius).join(confounds.drop(columns=MOTION)), dropped)

    def censored_above(self, limit: float | None) -> "Movement":
        return replace(self, censor=limit)

    @property
    def corrections(self) -> list[Affine]:
        """What moves each volume onto the reference."""
        if self.centre is None:
            return [Affine(np.eye(4))] * len(self.table)
        return [Affine.rigid(row[3:], row[:3], self.centre) for row in self.table[MOTION].to_numpy(float)]

    @property
    def displacement(self) -> pd.Series:
        """From each steady volume to the next, in mm."""
        return self.table["framewise_displacement"][self.dropped + 1 :]

    @property
    def summary(self) -> dict[str, float]:
        return {"mean_fd": self.displacement.mean(), "max_fd": self.displacement.max()}

    def share_over(self, limit: float) -> float:
        return (self.displacement > limit).mean()

    @property
    def kept(self) -> np.ndarray:
        """Which of the steady volumes are not censored."""
        return np.concatenate([[True], self.displacement <= (self.censor or np.inf)])

    @property
    def censored(self) -> np.ndarray:
        """Which of all the volumes are."""
        return np.pad(~self.kept, (self.dropped, 0))
