"""Freezing at participant level: which recordings are scored, and with what."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from bids_app.engine.messages import collect_warnings
from bids_app.engine.task import Task
from bids_app.errors import warn
from bids_app.inputs.clocks import Placement, place
from bids_app.inputs.freezing.reviews import VIEW, Review, find_review
from bids_app.inputs.freezing.video import VideoFile, chamber_of, check_timed, crop_of, describe_video, is_same_video
from bids_app.inputs.sidecars import sidecar_number
from bids_app.inputs.source import Source
from bids_app.inputs.text import read_json
from bids_app.inputs.tracks.motion import describe_tracks, rough_duration, without_tracker
from bids_app.outputs.names import join_entities, output_path, sidecar_path, visit_folder
from bids_app.outputs.spec import load_spec
from bids_app.settings.analyses import TRACKS, VIDEO
from bids_app.settings.freezing import FreezingSettings, names
from bids_app.steps.freezing import quality
from bids_app.steps.freezing.aim import Aim
from bids_app.steps.freezing.quality import Trials
from bids_app.steps.freezing.scoring import Context
from bids_app.steps.freezing.tracks import score_tracks
from bids_app.steps.freezing.video import convert_preview, follow_chambers, measure_video, score_video
from bids_app.steps.plan import Plan


@dataclass(frozen=True, eq=False)
class _Recording:
    source: Source
    video: VideoFile
    settings: FreezingSettings
    context: Context
    warnings: list[str]

    @property
    def method(self) -> str:
        """A threshold, and a review that names no method, are in the units of `change`."""
        review = self.context.review
        if self.settings.method != "animal":
            return self.settings.method
        reviewed = (review.view or {}).get("Method") if review else "animal"
        return reviewed if reviewed in ("animal", "ucfreeze") and not self.settings.threshold else "change"

    @property
    def decoding(self) -> Hashable:
        """The same for the participants who may have a part of one video, each as a link or a copy."""
        if self.method != "animal" or not (self.settings.chamber or self.settings.crop):
            return self.source.path
        return self.video.path.stat().st_size, self.settings.frame_rate, self.settings.time_range, self.video.start_time


def plan_participant(plan: Plan) -> None:
    alike: dict[Hashable, list[list[_Recording]]] = {}
    for source in plan.dataset.find(*VIDEO):
        with plan.attempt("freezing", source):
            recording = _describe(plan, source)
            _join(alike.setdefault(recording.decoding, []), recording)
    for sharing in chain.from_iterable(alike.values()):
        for own in sharing:
            with plan.attempt("freezing", own.source):
                _add_steps(plan, own, sharing)
    for source in plan.dataset.find(*TRACKS):
        with plan.attempt("freezing", without_tracker(source)):
            _plan_tracks(plan, source)
    _check_file_settings(plan)


def freezing_for(plan: Plan, other: Source) -> Task | None:
    """The scoring of the same participant, visit, task and run: from a video if there is one, or else from tracks."""
    for (datatype, suffix, extensions), planner in ((VIDEO, _plan_video), (TRACKS, _plan_tracks)):
        found = [
            source
            for source in plan.dataset.find_any(datatype, suffix, extensions, other.subject)
            if all(source.entities.get(key) == other.entities.get(key) for key in ("ses", "task", "run"))
        ]
        found = [source for source in found if source.entities.get("acq") == other.entities.get("acq")] or found
        if len(found) > 1:
            warn(other.path, f"{len(found)} recordings could give its freezing; {found[0].path.name} is used.")
        if found:
            return planner(plan, found[0])
    return None


def motion_of(plan: Plan, source: Source) -> Task:
    """The step that decodes a video and follows its animal."""
    return _plan_video(plan, source).arguments["measured"]


def _plan_video(plan: Plan, source: Source) -> Task:
    return _add_steps(plan, _describe(plan, source), [])


def _describe(plan: Plan, source: Source) -> _Recording:
    with collect_warnings() as warnings:  # they belong to a step, which is added later
        placed, settings = place(plan.dataset, source), plan.settings.freezing.for_recording(source.entities)
        if settings.chamber is None and settings.crop is None:
            settings = settings.model_copy(update={"chamber": chamber_of(source), "crop": crop_of(source)})
        video = describe_video(source, placed.clock.offset)
        check_timed(video, settings.frame_rate)
        Aim.of(settings).shown(video)
        context = _context(plan, source, "freezing", placed, settings)
        _foresee_trials(plan, source, context, None if settings.frame_rate else video.claimed_duration)
    return _Recording(source, video, settings, context, warnings)


def _join(videos: list[list[_Recording]], recording: _Recording) -> None:
    """Comparing copies reads them whole, so each is compared only with the first of a video."""
    for sharing in videos:
        if is_same_video(sharing[0].video, recording.video):
            sharing.append(recording)
            return
    videos.append([recording])


def _add_steps(plan: Plan, recording: _Recording, sharing: list[_Recording]) -> Task:
    source, video, settings = recording.source, recording.video, recording.settings
    own: dict[str, Any] = {"source": source, "video": video}
    shared = preview = None
    if len(sharing) > 1:
        first, aims = sharing[0], [Aim.of(other.settings) for other in sharing]
        timing = {"frame_rate": settings.frame_rate, "time_range": settings.time_range}
        whole: dict[str, Any] = {"source": first.source, "video": first.video, "aims": aims, **timing}
        shared = plan.add("freezing", "chambers", first.source, follow_chambers, **whole)
    how: dict[str, Any] = {
        "method": recording.method,
        "shared": shared,
        "settings": settings,
        "seed": plan.request.seed,
    }
    measured = plan.add("freezing", "motion", source, measure_video, **own, **how)
    measured.record.warnings += [text for text in recording.warnings if text not in measured.record.warnings]
    if settings.preview and not video.plays_in_browsers:
        preview = plan.add("freezing", "preview", source, convert_preview, **own)
    folder = plan.request.out_dir / visit_folder(source.entities) / "beh"
    own |= {"measured": measured, "preview": preview, "link": Path(os.path.relpath(source.path, folder)).as_posix()}
    return plan.add("freezing", "video", source, score_video, context=recording.context, settings=settings, **own)


def _plan_tracks(plan: Plan, source: Source) -> Task:
    file = describe_tracks(plan.dataset, source)
    settings = plan.settings.freezing.for_recording({**file.source.entities, **source.entities})
    context = _context(plan, file.source, "posefreezing", place(plan.dataset, source), settings)
    _foresee_trials(plan, source, context, rough_duration(file) if plan.request.dry_run else None)
    return plan.add("freezing", "tracks", file.source, score_tracks, file=file, context=context, settings=settings)


def _context(plan: Plan, source: Source, family: str, placed: Placement, settings: FreezingSettings) -> Context:
    species = None if settings.min_bout else plan.participants.species(source.subject)
    if species and species.assumed:
        warn(source.path, f"no species is given, so bouts last {species.min_bout_s:g} s or more. Use --species.")
    recording = f"{join_entities(source.entities)}_desc-{family}"
    review = find_review(plan.request.out_dir, recording)
    if review and review.view is None:
        review = replace(review, view=_earlier_view(plan, source, family, review))
    trials = Trials(placed.events, placed.table) if placed.table else None
    return Context(
        family, recording, species.min_bout_s if species else None, trials, review, placed.clock.offset, placed.by
    )


def _earlier_view(plan: Plan, source: Source, family: str, review: Review) -> dict[str, Any]:
    """A review that does not say what was in view is of the scoring that was there when it came."""
    root = plan.request.out_dir
    path = root / sidecar_path(output_path(load_spec().outputs["freezing_events"], source.entities, {"desc": family}))
    earlier = read_json(path) if path.exists() else {"Crop": None, "Masks": []}
    credit = earlier.get("Review") or {}
    stated = {"StartTime": sidecar_number(source, "StartTime") or 0.0 if family == "freezing" else 0.0}
    if credit.get("Time") == review.time and "View" in credit:
        return dict(credit["View"])
    return stated | {key: earlier[key] for key in VIEW if key in earlier and key != "Method"}


def _foresee_trials(plan: Plan, source: Source, context: Context, seconds: float | None) -> None:
    if context.trials and seconds:
        plan.foresee(source, quality.trials(context.trials, np.array([[context.start, context.start + seconds]])))


def _check_file_settings(plan: Plan) -> None:
    """A misspelt entry of `freezing.files` would otherwise be passed over in silence."""
    if not (keys := plan.settings.freezing.files):
        return
    sources = [*plan.dataset.find_any(*VIDEO), *plan.dataset.find_any(*TRACKS)]
    for key in keys:
        subject = dict(pair.split("-") for pair in key.split("_")).get("sub")
        is_elsewhere = plan.request.selection.participants and subject not in plan.dataset.subjects
        if not is_elsewhere and not any(names(key, source.entities) for source in sources):
            warn(f"freezing.files.{key}", "no video or tracks have these entities, so the entry changes nothing.")
