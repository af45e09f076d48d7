"""What was taken for the animal and what was discounted, as maps of the whole picture for the report."""

import numpy as np

from bids_app.methods.freezing.animal.follow import Followed
from bids_app.methods.freezing.animal.survey import Scene

EXAMPLES = 4


def maps_of(scene: Scene, followed: Followed, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    seen = np.flatnonzero(scene.bodies.any(axis=(1, 2)))
    shares = {"animal": scene.bodies.mean(axis=0), "elsewhere": followed.elsewhere}
    chosen = seen[np.linspace(0, len(seen) - 1, EXAMPLES + 2)[1:-1].round().astype(int)]
    examples = {
        "examples": scene.samples.pictures[chosen].clip(0, 255).astype(np.uint8),
        "bodies": scene.bodies[chosen],
    }
    return {name: scene.lens.spread(own, shape) for name, own in shares.items()} | examples
