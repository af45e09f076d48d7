"""The zones and the ruler of the settings, as places in one recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.errors import InputError, listed
from bids_app.methods.pose.clean import lengths
from bids_app.methods.pose.zones import area, crosses_itself
from bids_app.outputs.findings import Findings, Flag
from bids_app.settings.pose import Point, PoseSettings
from bids_app.settings.section import nearest

STILL = 0.5  # body lengths from its usual place
MIN_STILL = 0.75  # of the frames that show a point


@dataclass(frozen=True)
class Arena:
    zones: dict[str, np.ndarray]  # corners, in the recording's units
    scale: float  # from those to `units`
    units: str


def named_points(settings: PoseSettings) -> list[str]:
    points = [*(point for corners in settings.zones.values() for point in corners), *(settings.ruler or ())]
    return list(dict.fromkeys(point for point in points if isinstance(point, str)))


def check_tracked(named: Sequence[str], tracked: Sequence[str], path: Path) -> None:
    if missing := [name for name in named if name not in tracked]:
        cause = f"pose.zones or pose.ruler names {listed(missing)}, but the points are {listed(tracked, 30)}."
        remedy = "Name tracked points or give [x, y]. For tasks in different arenas, run each with --task-id."
        raise InputError(path, cause + nearest(missing[0], tracked), remedy)


def locate(settings: PoseSettings, tracked: Mapping[str, np.ndarray], units: str, path: Path) -> Arena:
    """A tracked point lies at its median place, since the animal hides it now and then."""
    if unseen := [name for name, places in tracked.items() if np.isnan(places).all()]:
        cause = f"pose.zones or pose.ruler names {listed(unseen)}, which is never seen."
        raise InputError(path, cause, "Give its place as [x, y], or check pose.min_confidence and pose.bounds.")

    def places(points: Sequence[Point]) -> np.ndarray:
        return np.array([np.nanmedian(tracked[own], axis=0) if isinstance(own, str) else own for own in points], float)

    zones = {name: places(corners) for name, corners in settings.zones.items()}
    for name, corners in zones.items():
        if crosses_itself(corners) or not area(corners):
            cause = f"the sides of the zone {name!r} cross each other, or enclose nothing."
            raise InputError(path, cause, "In pose.zones, list its corners in order around it.")
    if settings.ruler is None or settings.ruler_cm is None:
        return Arena(zones, 1.0, units)
    if not (length := float(np.linalg.norm(np.subtract(*places(settings.ruler))))):
        raise InputError(path, "the ends of pose.ruler are in one place.", "Give two points that are ruler_cm apart.")
    return Arena(zones, settings.ruler_cm / length, "cm")


def moving_points(tracked: Mapping[str, np.ndarray], size: float) -> Findings:
    for name, places in tracked.items():
        seen = places[np.isfinite(places[:, 0])]
        if (still := float(np.mean(lengths(seen - np.median(seen, axis=0)) <= STILL * size))) < MIN_STILL:
            problem = f"{name} marks the arena, but is away from its usual place in {1 - still:.0%} of the frames."
            yield Flag(problem, "Check its tracking and that the camera stood still, or give [x, y].", still < 0.5)
