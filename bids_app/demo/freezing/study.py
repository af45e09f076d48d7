"""Videos of the no-eye-contact test, in which the more anxious freeze for longer."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bids_app.demo.freezing.video import Scene, film, plan_bouts
from bids_app.demo.study import Recovery, Study
from bids_app.methods.freezing.bouts import lengths
from bids_app.steps.freezing.importing import add_video

SECONDS = 90.0
SCENE = Scene(width=128, height=96, rate=10, flicker=0.03)


def simulate(study: Study) -> dict[str, np.ndarray]:
    """Each subject's bouts."""
    truth = {}
    for subject in study.subjects:
        rng = study.rng("freezing", subject.label)
        bouts = truth[subject.label] = plan_bouts(10 + 55 * subject.anxiety, SECONDS, rng, typical=8)
        content = partial(film, scene=SCENE, bouts=bouts, seconds=SECONDS, rng=rng)
        add_video(study.bids, {"sub": subject.label, "task": "nec"}, "mp4", content, {}, "homo sapiens")
    return truth


def compare(study: Study, truth: dict[str, np.ndarray]) -> Iterator[Recovery]:
    results = study.results()
    found = {label: results.read("freezing_summary", sub=label, desc="freezing").iloc[0] for label in truth}
    planted = {label: 100 * lengths(bouts).sum() / SECONDS for label, bouts in truth.items()}
    for which, pick in (("least", min), ("most", max)):
        label = pick(planted, key=planted.__getitem__)
        yield Recovery(f"freezing of the {which} anxious (%)", planted[label], found[label]["percent"], tolerance=2)
    count = sum(summary["count"] for summary in found.values())
    yield Recovery("bouts of freezing in all", sum(map(len, truth.values())), count, tolerance=1)
