"""What there is to say of the animal that was found: its chamber, its size, and when it was not to be seen."""

from typing import Any

import numpy as np

from bids_app.errors import listed
from bids_app.methods.freezing.animal.found import Found, State
from bids_app.methods.freezing.bouts import lengths
from bids_app.methods.freezing.video import Measured
from bids_app.outputs.findings import Findings, Flag, Quality

MIN_LENGTH = 12.0  # pixels
SHOWS = {
    State.BLANK: "the picture is dark or shows something else, such as a title",
    State.ABSENT: "the animal is away or hidden",
    State.HAND: "a hand or something as large reaches in",
}
CHOOSE = "Give this participant's number with freezing.chamber (the report draws them), or a freezing.crop."


def check(measured: Measured, chamber: int | None) -> Findings:
    if (found := measured.found) is None:
        return
    yield from _chambers(found, chamber)
    if found.path:
        yield Quality("freezing", {"bodylength": found.path.length})
        if not found.is_whole:
            problem = "The animal hardly leaves one place, so only a part of it is made out, and its size is doubtful."
            yield Flag(problem, "Check it on its review page, or score a longer time_range.")
        elif found.path.length < MIN_LENGTH:
            problem = f"The animal is only {found.path.length:.0f} pixels long, so its smaller movements do not show."
            yield Flag(problem, "Film it from nearer, and check it on its review page.")


def unscored(measured: Measured) -> str:
    """Why the time that is not scored is not."""
    if measured.method != "animal":
        return ""
    if not (path := measured.found and measured.found.path):
        return "no animal was found, so the box is empty, or the animal never moves and is like its surroundings"
    causes = [f"{SHOWS[state]} for {_spelt(own)}" for state, own in path.unscored(measured.motion).items()]
    return "; ".join(causes)


def sidecar(measured: Measured) -> dict[str, Any]:
    if (found := measured.found) is None:
        return {}
    entries: dict[str, Any] = {"Chambers": found.layout.boxes, "ScoredBox": found.box}
    if (path := found.path) is None:
        return entries
    return entries | {
        "BodyLength": path.length,
        "BodyLengthUnits": "pixels",
        "Coat": "darker than the box" if found.is_dark else "lighter than the box",
        "SeveralAnimals": path.has_several,
        "Unscored": {state.name.lower(): own.round(3) for state, own in path.unscored(measured.motion).items()},
        "DiscountedSeconds": {
            str(cause.name).lower(): round(seconds, 1) for cause, seconds in path.discounted().items()
        },
    }


def _chambers(found: Found, chamber: int | None) -> Findings:
    layout, count = found.layout, len(found.layout.boxes)
    if count > 1 and not layout.is_certain:
        problem = f"{layout.occupied} animals keep to their own parts of the picture, with no clear wall between."
        if chamber:
            yield Flag(f"{problem} Those parts are taken for chambers.", "Check them in the report, or give a crop.")
        else:
            yield Flag(f"{problem} They freeze only when all do.", f"If those are chambers: {CHOOSE}")
    elif count > 1 and not chamber:
        problem = f"The picture holds {count} chambers, {layout.occupied} with an animal, and they are scored as one."
        yield Flag(problem, CHOOSE, is_wrong=layout.occupied > 1)


def _spelt(intervals: np.ndarray) -> str:
    longest = intervals[np.sort(np.argsort(-lengths(intervals))[:3])]
    times = listed([f"{start:.0f} to {end:.0f} s" for start, end in longest])
    return f"{lengths(intervals).sum():.1f} s ({times}{' and others' * (len(intervals) > 3)})"
