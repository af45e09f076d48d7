"""Where the animal goes: its time in each zone, and its distance and speed. From tracks, or else from video."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from bids_app.errors import InputError, Skip
from bids_app.inputs.source import Source
from bids_app.inputs.tracks.motion import TrackFile, Tracks
from bids_app.methods.freezing.tracks import body_length, find_animal
from bids_app.methods.freezing.video import Measured
from bids_app.methods.pose.clean import rarely_seen
from bids_app.methods.pose.path import Path, body_centre, trace
from bids_app.methods.pose.zones import summarise
from bids_app.outputs.findings import Findings, Flag, Quality
from bids_app.outputs.labels import as_label, labels_for
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.analyses import TRACKS, VIDEO
from bids_app.settings.pose import PoseSettings
from bids_app.settings.skeletons import CENTRES, match_skeleton
from bids_app.steps.plan import Plan
from bids_app.steps.pose import text
from bids_app.steps.pose.arena import Arena, check_tracked, locate, moving_points, named_points
from bids_app.steps.pose.features import read_trusted
from bids_app.steps.pose.skeleton import find_layout, plans_from

MIN_FRAMES = 10
MIN_SEEN = 0.9
UNSEEN = f"The animal is seen in fewer than {MIN_FRAMES} frames. Check pose.min_confidence and pose.bounds."
BODIES_ACROSS = 10  # in the space that a single point covers, which shows no length of its own


def plan_track_zones(plan: Plan, file: TrackFile, memory_gb: float) -> None:
    check_tracked(named_points(plan.settings.pose), file.parts, file.channels)
    plan.add("pose", "zones", file.source, follow_tracks, file=file, settings=plan.settings.pose, memory_gb=memory_gb)


def plan_video_zones(plan: Plan) -> None:
    """For the videos whose run has no tracks."""
    from bids_app.steps.freezing.participant import motion_of

    for source in plan.dataset.find(*VIDEO):
        run = {key: source.entities.get(key) for key in ("ses", "task", "run")}
        tracks = plan.dataset.find_any(*TRACKS, source.subject)
        if any(all(own.entities.get(key) == label for key, label in run.items()) for own in tracks):
            continue
        with plan.attempt("pose", source):
            if named := named_points(plan.settings.pose):
                raise Skip(f"Its zones need the tracked point {named[0]}, and it has no tracks. Give [x, y] instead.")
            measured, settings = motion_of(plan, source), plan.settings.pose
            plan.add("pose", "zones", source, follow_video, source=source, measured=measured, settings=settings)


def follow_tracks(file: TrackFile, settings: PoseSettings, out: Derivatives) -> None:
    tracks, named = read_trusted(file, settings), named_points(settings)
    axes = settings.floor if len(file.axes) == 3 else file.axes
    floor = tracks.positions[..., [file.axes.index(axis) for axis in axes]]
    marks = {name: floor[:, tracks.parts.index(name)] for name in named}
    arena = locate(settings, marks, file.units, file.source.path)
    body, core = _body(tracks, named, settings, file)
    size = body_length(tracks.positions[:, body]) or _span(floor[:, body[0]], arena) / BODIES_ACROSS
    out.note(moving_points(marks, size))
    centre = body_centre(floor[:, body], [body.index(column) for column in core], size)
    _check_seen(centre)
    path = trace(tracks.times, centre, tracks.rate, size, settings.max_gap)
    _write(path, arena, [tracks.parts[column] for column in core], out)


def follow_video(source: Source, measured: Results, settings: PoseSettings, out: Derivatives) -> None:
    own: Measured = measured.kept("measured")
    if own.method != "animal":
        raise Skip("Zones from video need the animal's place: set freezing.method=animal, and no freezing.threshold.")
    if not (seen := own.found and own.found.path):
        raise Skip("No animal was found in the video.")
    if seen.has_several:
        problem = "The video shows several animals, and the path is of their common centre."
        out.note([Flag(problem, "Choose one with freezing.chamber or freezing.crop, or track them.", is_wrong=True)])
    times = np.linspace(seen.times[0], seen.times[-1], len(seen.times))
    centre, rate = seen.centres[seen.at(times)], 1 / (times[1] - times[0])
    _check_seen(centre)
    path = trace(times, centre, rate, seen.length, settings.max_gap)
    _write(path, locate(settings, {}, "pixel", source.path), ["the outline in the video"], out)


def _body(tracks: Tracks, marks: Sequence[str], settings: PoseSettings, file: TrackFile) -> tuple[list[int], list[int]]:
    """The columns of the trunk's parts, and of those whose mean is its centre."""
    try:
        layout = find_layout(plans_from(settings), tracks, adopts=False)
    except Skip:
        layout = None
    if layout and (skeleton := layout.skeleton()):
        parts = [part for index in skeleton.trunk if (part := skeleton.parts[index]) in layout.tracked]
        columns = {part: tracks.parts.index(layout.tracked[part]) for part in parts}
    else:
        columns = _unnamed_body(tracks, marks, file)
    lost = rarely_seen(tracks.positions, columns)
    if not (body := {part: column for part, column in columns.items() if part not in lost}):
        raise Skip(UNSEEN)
    return list(body.values()), [body[part] for part in CENTRES if part in body][:1] or list(body.values())


def _unnamed_body(tracks: Tracks, marks: Sequence[str], file: TrackFile) -> dict[str, int]:
    seen = np.flatnonzero(np.isfinite(tracks.positions).any(axis=(0, 2)))
    if not len(free := np.array([column for column in seen if tracks.parts[column] not in marks], int)):
        raise InputError(file.source.path, "no point is seen but those of the arena.", "Track the animal too.")
    body = {tracks.parts[column]: column for column in free[find_animal(tracks.positions[:, free])]}
    known = {name: part for part, name in match_skeleton(CENTRES, list(body)).items()}
    return {known.get(name, name): column for name, column in body.items()}


def _span(places: np.ndarray, arena: Arena) -> float:
    points = np.concatenate([np.nanquantile(places, [0.01, 0.99], axis=0), *arena.zones.values()])
    return float(np.ptp(points, axis=0).max())


def _check_seen(centre: np.ndarray) -> None:
    if np.isfinite(centre).all(axis=-1).sum() < MIN_FRAMES:
        raise Skip(UNSEEN)


def _write(path: Path, arena: Arena, centre: list[str], out: Derivatives) -> None:
    table, seen = summarise(path, arena.zones, arena.scale), path.is_seen.sum() / path.rate
    distance, lasted = arena.scale * path.travelled.sum(), np.ptp(path.times[path.is_seen]) + 1 / path.rate
    out.note(_doubts(path, table))
    shared = {"Zones": arena.zones, "Centre": centre, "Scale": arena.scale, "DistanceUnits": arena.units}
    totals = {"TotalDistance": distance, "MeanSpeed": distance / seen, "SecondsSeen": seen}
    column = {"distance": {"Description": "Travelled within the zone", "Units": arena.units}}
    out.write("zones_summary", table, metadata=shared | totals | column)
    steps = {"x": path.places[:, 0], "y": path.places[:, 1], "distance": arena.scale * path.travelled}
    out.write("zones_path", pd.DataFrame({"onset": path.times, "leap": path.is_leap} | steps), metadata=shared)

    unit, labels = as_label(arena.units.replace("n/a", "")) or "arbitrary", labels_for(arena.zones, in_files=False)
    out.measure("zones", {"distance": distance, "speed": distance / seen}, weight=seen, unit=unit)
    for row in table.fillna({"latency": lasted}).itertuples():
        values = {"seconds": row.seconds, "percent": 100 * row.seconds / seen, "entries": row.entries}
        measure = partial(out.measure, "zones", weight=seen, text=row.zone, slot="zone", zone=labels[row.zone])
        measure(values | {"latency": row.latency})
        measure({"distance": row.distance}, unit=unit)
    out.describe(text.ZONES)


def _doubts(path: Path, table: pd.DataFrame) -> Findings:
    yield Quality("zones", {"seen": (seen := path.is_seen.mean()), "leaps": (leaps := path.is_leap.sum())})
    if seen < MIN_SEEN:
        problem = f"The animal is seen for only {seen:.0%} of the time. The rest is in no zone, and adds no distance."
        yield Flag(problem, "Check the path in the report: a closed arm may hide it.")
    if leaps:
        problem = f"The centre leaps {leaps} times, further than an animal could. Leaps add no distance."
        yield Flag(problem, "Check the path in the report; pose.bounds leaves out what lies beyond the arena.")
    if len(table) and not table["entries"].any():
        yield Flag("The animal is never in any zone.", "Check that pose.zones is in the recording's own units.")
