"""A simulated 15-point macaque that moves between known postures, in known modules."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_app.inputs.tracks.motion import Tracks

# Each part's parent, and its place from there in an upright animal: forward, left and up, in spine lengths.
TRUNK = {"neck": ("hip", (0, 0, 1)), "head": ("neck", (0.1, 0, 0.3)), "nose": ("head", (0.25, 0, -0.05))}
LEFT_LIMBS = {
    "shoulder": ("neck", (0, 0.25, -0.1)),
    "elbow": ("shoulder", (0.25, 0.05, -0.3)),
    "hand": ("elbow", (0.4, 0, -0.1)),
    "knee": ("hip", (0.4, 0.2, -0.25)),
    "foot": ("knee", (0.05, 0, -0.45)),
}
BONES = (
    TRUNK
    | {"tail": ("hip", (-0.3, 0, -0.3))}
    | {
        f"{side}_{part}": (f"{side}_{parent}" if parent in LEFT_LIMBS else parent, (x, sign * y, z))
        for side, sign in (("left", 1), ("right", -1))
        for part, (parent, (x, y, z)) in LEFT_LIMBS.items()
    }
)
PARTS = ("hip", *BONES)
REST = np.array([offset for _, offset in BONES.values()])
MOBILITY = np.array([0.0 if part == "neck" else 0.15 if "shoulder" in part else 0.6 for part in BONES])
SPINE_M = 0.4


@dataclass(frozen=True)
class Repertoire:
    bones: np.ndarray  # posture, bone, axis
    modules: np.ndarray  # of each posture


@dataclass(frozen=True)
class Style:
    """How one animal moves, and how well it is tracked. Lengths are in spines."""

    stay: float | None = 0.9  # the chance that the next posture is of the same module; None for no structure
    dwell_s: float = 0.8
    passage_s: float = 0.25
    jitter: float = 0.04  # radians by which a bone differs between bouts of one posture
    build: float = 0.05  # radians by which a bone always differs in this animal
    noise: float = 0.015
    rate: float = 30.0


def make_repertoire(n_modules: int, per_module: int, rng: np.random.Generator) -> Repertoire:
    """Postures of one module look no more alike than any others: only their order in time tells the modules."""
    rest = np.tile(REST, (n_modules * per_module, 1, 1))
    return Repertoire(_bend(rest, MOBILITY[:, None], rng), np.repeat(np.arange(n_modules), per_module))


def draw_sequence(modules: np.ndarray, stay: float | None, n: int, rng: np.random.Generator) -> np.ndarray:
    same = (modules[:, None] == modules) & ~np.eye(len(modules), dtype=bool)
    other = modules[:, None] != modules
    chances = same + other * 1.0 if stay is None else stay * same / same.sum(1) + (1 - stay) * other / other.sum(1)
    cumulative = np.cumsum(chances / chances.sum(axis=1, keepdims=True), axis=1)
    sequence = [int(rng.integers(len(modules)))]
    for draw in rng.random(n - 1):
        sequence.append(int(np.searchsorted(cumulative[sequence[-1]], draw)))
    return np.array(sequence)


def simulate_tracks(
    repertoire: Repertoire, style: Style, n_frames: int, rng: np.random.Generator
) -> tuple[Tracks, np.ndarray]:
    """Tracks in metres with z up, and each frame's posture. The animal wanders, turns, and is sometimes lost."""
    dwells = np.ceil(style.rate * (style.passage_s + rng.gamma(3, (style.dwell_s - style.passage_s) / 3, n_frames)))
    dwells = dwells[: np.searchsorted(np.cumsum(dwells), n_frames) + 1].astype(int)
    sequence = draw_sequence(repertoire.modules, style.stay, len(dwells), rng)
    bout = np.repeat(np.arange(len(dwells)), dwells)[:n_frames]
    own = _bend(repertoire.bones, np.full((1, 1), style.build), rng, shared=True)
    bones = _bend(own[sequence], np.full((1, 1), style.jitter), rng)[bout]
    bones = ndimage.uniform_filter1d(bones, max(1, round(style.passage_s * style.rate)), axis=0)
    positions = _wander(_assemble(bones), style.rate, rng)
    positions += style.noise * rng.standard_normal(positions.shape, np.float32)
    _lose(positions, style.rate, rng)
    return Tracks(PARTS, SPINE_M * positions, None, np.arange(n_frames) / style.rate, style.rate), sequence[bout]


def _bend(bones: np.ndarray, radians: np.ndarray, rng: np.random.Generator, shared: bool = False) -> np.ndarray:
    size = np.linalg.norm(bones, axis=-1, keepdims=True)
    bent = bones / size + radians * rng.standard_normal(bones.shape[1:] if shared else bones.shape)
    return size * bent / np.linalg.norm(bent, axis=-1, keepdims=True)


def _assemble(bones: np.ndarray) -> np.ndarray:
    positions = np.zeros((len(bones), len(PARTS), 3))
    for index, (parent, _) in enumerate(BONES.values()):
        positions[:, index + 1] = positions[:, PARTS.index(parent)] + bones[:, index]
    return positions


def _wander(positions: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Turn, lean and travel, whatever the posture."""
    drift = ndimage.gaussian_filter1d(rng.standard_normal((3, len(positions))), rate, axis=1)
    turning, lean, pace = drift / drift.std(axis=1, keepdims=True)
    heading = rng.uniform(0, 2 * np.pi) + np.cumsum(turning) / rate
    steps = 0.5 * np.abs(pace)[:, None] / rate * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
    turn = Rotation.from_euler("yz", np.column_stack([0.4 + 0.2 * lean, heading])).as_matrix()
    return positions @ turn.transpose(0, 2, 1) + (np.cumsum(steps, axis=0) + rng.uniform(-5, 5, 3))[:, None]


def _lose(positions: np.ndarray, rate: float, rng: np.random.Generator) -> None:
    """Single parts for single frames, and once a minute the whole animal for a second."""
    positions[rng.random(positions.shape[:2]) < 0.002] = np.nan
    for start in rng.integers(len(positions), size=int(len(positions) / rate / 60)):
        positions[start : start + round(rate)] = np.nan
