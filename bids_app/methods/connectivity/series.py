"""A run in the template, before and after denoising. A run is large, so most of this works in place."""

from dataclasses import dataclass

import numpy as np

from bids_app.methods.connectivity import temporal
from bids_app.methods.connectivity.denoise import Denoiser
from bids_app.methods.image import Image
from bids_app.methods.space import Space


@dataclass(frozen=True, eq=False)
class Series:
    values: np.ndarray  # volume, voxel of `space`
    space: Space
    dropped: int  # volumes before the steady state

    @property
    def steady(self) -> np.ndarray:
        return self.values[self.dropped :]

    def narrowed(self, kept: np.ndarray, mean: np.ndarray) -> "Series":
        """To some voxels. A dropped volume may not reach all that the others do, and gets the `mean` there."""
        for volume in self.values[: self.dropped]:
            np.copyto(volume, mean, where=np.isnan(volume))
        space, values = self.space.narrowed(self.values, kept)
        return Series(values, space, self.dropped)

    def despike(self, expected: np.ndarray | None = None) -> float:
        return temporal.despike(self.steady, expected)

    def smooth(self, fwhm: float) -> None:
        self.space.smooth(self.steady, fwhm)

    def denoised(self, denoiser: Denoiser) -> "Clean":
        """Written over this series."""
        return Clean(denoiser.apply(self.steady), self.kept_by(denoiser), self)

    def kept_by(self, denoiser: Denoiser) -> np.ndarray:
        """The numbers, in the raw run, of the volumes that are neither dropped nor censored."""
        return self.dropped + np.flatnonzero(denoiser.kept)

    def image(self) -> Image:
        return self.space.image(np.nan_to_num(self.values, copy=False), fill=0)


@dataclass(frozen=True, eq=False)
class Clean:
    values: np.ndarray  # kept volume, voxel; at unit variance
    volumes: np.ndarray  # their numbers in the raw run
    home: Series  # in whose memory they lie

    def image(self) -> Image:
        """With each volume back at its time, and zeros between. This uses `values` up."""
        held = self.home.values
        for row, volume in reversed(list(enumerate(self.volumes, start=self.home.dropped))):
            held[volume] = held[row]
        held[np.setdiff1d(np.arange(len(held)), self.volumes)] = 0
        return self.home.image()
