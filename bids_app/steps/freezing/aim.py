"""The part of a video's picture that is one participant's."""

from dataclasses import dataclass

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.freezing.video import VideoFile
from bids_app.methods.freezing.animal.found import Box
from bids_app.methods.freezing.view import View
from bids_app.settings.freezing import FreezingSettings

REMEDY = "Give [x, y, width, height] in pixels from the top left; freezing.files takes one for each video."


@dataclass(frozen=True)
class Aim:
    crop: Box | None
    masks: tuple[Box, ...]
    chamber: int | None  # among those within the crop

    @classmethod
    def of(cls, settings: FreezingSettings) -> "Aim":
        return cls(settings.crop, tuple(settings.masks), settings.chamber)

    def shown(self, video: VideoFile) -> np.ndarray:
        """The crop without the masks, in the picture that the user sees."""
        width, height = video.size
        x, y, across, down = self.crop or (0, 0, width, height)
        if x + across > width or y + down > height:
            raise InputError(video.path, f"freezing.crop reaches beyond its {width} × {height} pixels.", REMEDY)
        keep = np.zeros((height, width), bool)
        keep[y : y + down, x : x + across] = True
        for x, y, across, down in self.masks:
            if x >= width or y >= height:
                raise InputError(video.path, f"a mask lies outside its {width} × {height} pixels.", REMEDY)
            keep[y : y + down, x : x + across] = False
        if not (stored := video.stored(keep)).any() or not View(stored).is_usable:
            raise InputError(video.path, "too little of the picture is left by the crop and the masks.", REMEDY)
        return keep
