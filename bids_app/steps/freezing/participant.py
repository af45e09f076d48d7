"""Freezing at participant level: which recordings are scored, and with what."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bids_app.engine.task import Task
from bids_app.errors import InputError, warn
from bids_app.inputs.freezing.reviews import find_review
from bids_app.inputs.freezing.video import check_timed, describe_video
from bids_app.inputs.source import Source
from bids_app.inputs.tables import read_table, to_numbers
from bids_app.inputs.tracks.motion import describe_tracks, without_tracker
from bids_app.outputs.names import join_entities, visit_folder
from bids_app.settings.analyses import TRACKS, VIDEO
from bids_app.settings.freezing import FreezingSettings, names
from bids_app.steps.freezing.scoring import Context
from bids_app.steps.freezing.tracks import score_tracks
from bids_app.steps.freezing.video import convert_preview, kept_pixels, measure_video, score_video
from bids_app.steps.plan import Plan


def plan_participant(plan: Plan) -> None:
    for source in plan.dataset.find(*VIDEO):
        with plan.attempt("freezing", source):
            _plan_video(plan, source)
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


def _plan_video(plan: Plan, source: Source) -> Task:
    video, settings = describe_video(source), plan.settings.freezing.for_recording(source.entities)
    check_timed(video, settings.frame_rate)
    kept_pixels(video, settings)
    context = _context(plan, source, "freezing", settings)
    shared: dict[str, Any] = {"source": source, "video": video, "settings": settings}
    measured = plan.add("freezing", "motion", source, measure_video, seed=plan.request.seed, **shared)
    preview = None
    if settings.preview and not video.plays_in_browsers:
        preview = plan.add("freezing", "preview", source, convert_preview, source=source, video=video)
    folder = plan.request.out_dir / visit_folder(source.entities) / "beh"
    link = Path(os.path.relpath(source.path, folder)).as_posix()
    return plan.add(
        "freezing",
        "video",
        source,
        score_video,
        measured=measured,
        preview=preview,
        link=link,
        context=context,
        **shared,
    )


def _plan_tracks(plan: Plan, source: Source) -> Task:
    file = describe_tracks(plan.dataset, source)
    settings = plan.settings.freezing.for_recording({**file.source.entities, **source.entities})
    context = _context(plan, file.source, "posefreezing", settings)
    return plan.add("freezing", "tracks", file.source, score_tracks, file=file, context=context, settings=settings)


def _context(plan: Plan, source: Source, family: str, settings: FreezingSettings) -> Context:
    species = None if settings.min_bout else plan.participants.species(source.subject)
    if species and species.assumed:
        warn(source.path, f"no species is given, so bouts last {species.min_bout_s:g} s or more. Use --species.")
    recording = f"{join_entities(source.entities)}_desc-{family}"
    review = find_review(plan.request.out_dir, recording)
    return Context(family, recording, species.min_bout_s if species else None, _trials(plan, source), review)


def _trials(plan: Plan, source: Source) -> pd.DataFrame | None:
    """The events beside the recording, or else those of the same task in `beh/`."""
    in_beh = replace(source, path=source.path.parents[1] / "beh" / source.path.name)
    path = plan.dataset.companion(source, "events", ".tsv") or plan.dataset.companion(in_beh, "events", ".tsv")
    if path is None:
        return None
    try:
        table = read_table(path, ["onset", "duration"])
        trials = pd.DataFrame({name: to_numbers(table[name], path) for name in ("onset", "duration")})
    except InputError as error:
        warn(path, f"{error.cause} Freezing is scored without its trials. {error.remedy}")
        return None
    return trials.assign(trial_type=table.get("trial_type")).reset_index(drop=True)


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
