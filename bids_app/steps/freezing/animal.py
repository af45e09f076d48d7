"""Finding and following the animal of each chamber that is asked for, in one pass over a video."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bids_app.errors import InputError
from bids_app.inputs.freezing.looks import Looks
from bids_app.inputs.freezing.video import Playback
from bids_app.methods.freezing.animal.chambers import find_chambers
from bids_app.methods.freezing.animal.follow import Follower
from bids_app.methods.freezing.animal.found import Box, Found, Layout
from bids_app.methods.freezing.animal.lens import kept_box
from bids_app.methods.freezing.animal.maps import maps_of
from bids_app.methods.freezing.animal.score import nothing_scored, score_animal, trace_path
from bids_app.methods.freezing.animal.survey import Scene, is_blank, survey
from bids_app.methods.freezing.video import Measured, thumbnail
from bids_app.steps.freezing import quality
from bids_app.steps.freezing.aim import Aim


@dataclass(frozen=True, eq=False)
class _Quarry:
    layout: Layout
    box: Box
    scene: Scene | None


def follow_animals(playback: Playback, aims: Iterable[Aim]) -> tuple[Playback, dict[Aim, Measured]]:
    """And the pass that saw every frame. An aim that fails is left out, unless it is the only one."""
    looks, wanted = Looks(playback), list(dict.fromkeys(aims))
    wholes: dict[Aim, _Quarry] = {}
    quarries = {}
    for aim in wanted:
        try:
            quarries[aim] = _find(looks, aim, wholes)
        except InputError:
            if len(wanted) == 1:
                raise
    followers = {aim: Follower(own.scene) for aim, own in quarries.items() if own.scene}
    # Whether the kept frames serve a chamber must not depend on which others are scored.
    is_kept = {aim: looks.serves(own.scene.size) for aim, own in quarries.items() if own.scene}
    for route in set(is_kept.values()) or {looks.serves(np.inf)}:
        served = [follower for aim, follower in followers.items() if is_kept[aim] == route]
        for time, frame in looks.kept() if route else looks.decoded():
            for follower in served:
                follower.see(time, frame)
    frames = looks.playback.edges()
    return looks.playback, {aim: _measured(own, followers.get(aim), frames) for aim, own in quarries.items()}


def find_chamber(playback: Playback, aim: Aim) -> Found:
    """For the methods that score all that is in a box."""
    looks = Looks(playback)
    whole = _survey(looks, replace(aim, chamber=None))
    return Found(whole.layout, quality.chosen_box(playback.video, whole.layout, aim.chamber))


def _find(looks: Looks, aim: Aim, wholes: dict[Aim, _Quarry]) -> _Quarry:
    if (picture := replace(aim, chamber=None)) not in wholes:
        wholes[picture] = _survey(looks, picture)
    whole, video = wholes[picture], looks.playback.video
    if aim.chamber is None or (box := quality.chosen_box(video, whole.layout, aim.chamber)) == whole.box:
        return whole
    return _Quarry(whole.layout, box, survey(looks.samples, box, aim.shown(video)))


def _survey(looks: Looks, aim: Aim) -> _Quarry:
    keep = aim.shown(looks.playback.video)
    box = kept_box(keep)
    if len(looks.samples) < 2:
        looks.playback.edges()  # says why
    if is_blank(looks.samples, box, keep):
        raise quality.blank(looks.playback.video)
    scene = survey(looks.samples, box, keep)
    return _Quarry(find_chambers(scene) if scene else Layout((box,), occupied=0), box, scene)


def _measured(quarry: _Quarry, follower: Follower | None, frames: np.ndarray) -> Measured:
    scene, found = quarry.scene, Found(quarry.layout, quarry.box)
    if scene is None or follower is None or not len((followed := follower.result()).pairs):
        return Measured.by_animal(nothing_scored(frames), found, {})
    scored = score_animal(followed, frames)
    path = trace_path(followed, scored.rule.threshold, scene.body_length)
    found = replace(found, path=path, size=scene.size, is_dark=scene.coats[0].sign < 0, is_whole=scene.is_whole)
    return Measured.by_animal(scored, found, maps_of(scene, followed, thumbnail(scene.lens.keep).shape))
