"""The simulated study: who is in it, and the one trait behind its planted effects.

Each analysis has a module here with `simulate(study)`, which adds recordings to the dataset and returns their truth,
and `compare(study, truth)`, which reads the derivatives and yields a `Recovery` for each planted effect.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.outputs.records import load_records
from bids_app.outputs.results import Results


@dataclass(frozen=True)
class Subject:
    label: str
    anxiety: float  # from 0 to 1; raises both freezing and the metabolism of Ce


@dataclass(frozen=True)
class Study:
    root: Path
    subjects: tuple[Subject, ...] = tuple(Subject(f"{i + 1:02}", a) for i, a in enumerate((0.4, 1, 0, 0.8, 0.2, 0.6)))
    seed: int = 0
    voxel: int = 2  # mm, of the template and the T1w

    @property
    def bids(self) -> Path:
        return self.root / "bids"

    @property
    def derivatives(self) -> Path:
        return self.root / "derivatives"

    @property
    def template(self) -> Path:
        return self.root / "tpl-Demo"

    def rng(self, *purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that one simulator never changes another's data."""
        return np.random.default_rng([self.seed, zlib.crc32(" ".join(purpose).encode())])

    def results(self) -> Results:
        owners = [*(f"sub-{subject.label}" for subject in self.subjects), "group"]
        return Results(self.derivatives, tuple(load_records(self.derivatives, owners)))


@dataclass(frozen=True)
class Recovery:
    effect: str
    planted: float
    recovered: float
    tolerance: float

    @property
    def is_recovered(self) -> bool:
        return abs(self.recovered - self.planted) <= self.tolerance
