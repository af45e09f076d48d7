"""The [freezing] settings."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from bids_app.settings.section import Section, setting


def _in_order(times: tuple[float, float]) -> tuple[float, float]:
    if times[1] <= times[0]:
        raise ValueError("the end is not after the start")
    return times


Rectangle = tuple[NonNegativeInt, NonNegativeInt, PositiveInt, PositiveInt]
TimeRange = Annotated[tuple[float, float], AfterValidator(_in_order)]
ENTITIES = re.compile(r"[a-z]+-[A-Za-z0-9+]+")


class FileSettings(Section):
    """What may differ from one recording to the next."""

    crop: Rectangle | None = None
    chamber: PositiveInt | None = None
    masks: list[Rectangle] | None = None
    time_range: TimeRange | None = None
    frame_rate: PositiveFloat | None = None
    threshold: PositiveFloat | None = None
    parts: list[str] | None = None
    pose_threshold: PositiveFloat | None = None


class FreezingSettings(Section):
    """Freezing."""

    method: Literal["animal", "change", "ucfreeze"] = setting(
        "animal",
        "How video is scored: animal (find it, and measure its own movement), change (all that changes in the picture, "
        "beyond noise and flicker) or ucfreeze (a mixture model of the similarity of consecutive frames).",
        paper="ucfreeze",
    )
    min_bout: float | None = setting(
        None, "The shortest bout, in s. Unset: 3 for primates, 1 for rodents and others.", gt=0
    )
    crop: Rectangle | None = setting(
        None,
        "The part of the picture to score: [x, y, width, height] in pixels from the top left, as a player shows it. "
        "Unset: the sidecar's CropInPicture.",
        per_scan=True,
    )
    chamber: PositiveInt | None = setting(
        None,
        "In a picture of several chambers, the one to score: from 1, in reading order. Unset: the sidecar's "
        "ChamberInPicture.",
        per_scan=True,
    )
    masks: list[Rectangle] = setting(
        [],
        "Parts to ignore, such as the intruder: [[x, y, width, height], ...] in the uncropped picture.",
        per_scan=True,
    )
    time_range: TimeRange | None = setting(None, "The stretch to score: [start, end] in s.", per_scan=True)
    frame_rate: float | None = setting(
        None, "Frames per second, for a video whose timestamps are wrong. Unset: trust them.", per_scan=True, gt=0
    )
    threshold: float | None = setting(
        None,
        "The most motion in a video that is still, in the units of change or ucfreeze. With it, change takes the place "
        "of animal. Unset: automatic.",
        per_scan=True,
        gt=0,
    )
    parts: list[str] | None = setting(
        None, "The tracked points that are the animal. Unset: found by name and by moving together.", per_scan=True
    )
    min_confidence: float = setting(0.5, "A tracked point with less confidence counts as unseen.", ge=0, le=1)
    pose_threshold: float | None = setting(
        None, "The most speed in tracks that is still, in body lengths/s. Unset: automatic.", per_scan=True, gt=0
    )
    preview: bool = setting(
        False, "Convert videos that not every browser can play, for their review pages.", per_scan=True
    )
    files: dict[str, FileSettings] = setting(
        {},
        "crop, chamber, masks, time_range, frame_rate, threshold, parts or pose_threshold for the recordings with some "
        "entities, as in [freezing.files.sub-01_task-nec]. The entry with the most entities wins.",
        per_scan=True,
    )

    @field_validator("files")
    @classmethod
    def _named_by_entities(cls, files: dict[str, FileSettings]) -> dict[str, FileSettings]:
        for key in files:
            if not all(ENTITIES.fullmatch(pair) for pair in key.split("_")):
                raise ValueError(f"{key} is not a list of entities such as sub-01_task-nec")
        return files

    def for_recording(self, entities: Mapping[str, str]) -> "FreezingSettings":
        """With this recording's entries of `files` in force and the others gone, so that they do not rerun it."""
        own: dict[str, Any] = {"files": {}}
        for key in sorted(self.files, key=lambda key: key.count("_")):
            if names(key, entities):
                own |= self.files[key].model_dump(exclude_none=True)
        return self.model_copy(update=own)


def names(key: str, entities: Mapping[str, str]) -> bool:
    """Whether a recording has every entity of a key such as `sub-01_task-nec`."""
    return set(key.split("_")) <= {f"{name}-{label}" for name, label in entities.items()}
