"""The review page of one recording: a single file that opens from disk, and plays the video where it lies."""

import base64
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bids_app.methods.freezing.bouts import Motion, Rule


def review_page(motion: Motion, rule: Rule, bouts: np.ndarray, details: dict[str, Any]) -> str:
    data = details | {
        "rule": asdict(rule),
        "span": motion.span,
        "frame": float(np.median(np.diff(motion.frames))),
        "scored": motion.scored.tolist(),
        "bouts": bouts.tolist(),
        "starts": _packed(motion.windows[:, 0]),
        "ends": _packed(motion.windows[:, 1]),
        "values": _packed(motion.values),
    }
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parents[1] / "assets"), autoescape=True
    )
    return environment.get_template("freezing_review.html").render(data=data)


def _packed(numbers: np.ndarray) -> str:
    """In full precision, so that the page finds the very bouts that the program does."""
    return base64.b64encode(numbers.astype("<f8").tobytes()).decode()
