"""The review page of one recording: a single file that opens from disk, and plays the video where it lies."""

import base64
from dataclasses import asdict
from typing import Any

import numpy as np

from bids_app.methods.freezing.animal.found import Cause, State
from bids_app.methods.freezing.animal.found import Path as AnimalPath
from bids_app.methods.freezing.bouts import Motion, Rule
from bids_app.report.jinja import page_environment

STATES = {State.BLANK: "no picture of the box", State.ABSENT: "no animal in sight", State.HAND: "a hand in the picture"}
CAUSES = {Cause.LIGHT: "the light", Cause.SHAKE: "shaking", Cause.GLOW: "a glow", Cause.CABLE: "a cable or the tail"}


def review_page(motion: Motion, rule: Rule, bouts: np.ndarray, path: AnimalPath | None, details: dict[str, Any]) -> str:
    data = details | {
        "rule": asdict(rule),
        "span": motion.span,
        "frame": float(np.median(np.diff(motion.frames))),
        "scored": motion.scored.tolist(),
        "bouts": bouts.tolist(),
        "starts": _packed(motion.windows[:, 0]),
        "ends": _packed(motion.windows[:, 1]),
        "values": _packed(motion.values),
        "animal": path and _animal(path),
    }
    return page_environment().get_template("freezing_review.html").render(data=data)


def _animal(path: AnimalPath) -> dict[str, Any]:
    """For each look at which anything changes: the box, the state, and what was discounted."""
    rows = np.column_stack([np.nan_to_num(path.boxes).round(), path.states, path.causes])
    is_new = np.r_[True, np.diff(rows, axis=0).any(axis=1)]
    looks = base64.b64encode(rows[is_new].astype("<i2").tobytes()).decode()
    return {
        "times": _packed(path.times[is_new]),
        "looks": looks,
        "states": {int(k): v for k, v in STATES.items()},
        "causes": {int(k): v for k, v in CAUSES.items()},
    }


def _packed(numbers: np.ndarray) -> str:
    """In full precision, so that the page finds the very bouts that the program does."""
    return base64.b64encode(numbers.astype("<f8").tobytes()).decode()
