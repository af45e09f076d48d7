"""The responses that a run's events should evoke, as nilearn's regressors."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

INSTANT = 1.0  # s: how long an event without a duration is taken to last
OVERSAMPLING = 50
# Weights and time constants (s) of the exponentials in the response of blood volume (Leite et al., 2002).
BLOOD_VOLUME = ((-0.184, 1.5), (0.330, 4.5), (0.670, 13.5))
LASTING = 90.0  # s


@dataclass(frozen=True, eq=False)
class Task:
    """Regressors have a row for each of the `times`. A sustained event reaches 1, or −1 with a contrast agent."""

    events: pd.DataFrame  # onset, duration and trial_type
    times: np.ndarray  # that the steady volumes stand for, in s
    has_agent: bool

    @cached_property
    def responses(self) -> pd.DataFrame:
        """A column for each condition."""
        return pd.DataFrame({name: own[:, 0] for name, own in self._shapes.items()})

    @property
    def expected(self) -> np.ndarray:
        """What is no spike."""
        *own, pooled = self.ways_to_remove()
        return next((way for way in own if way.shape[1] < len(self.times) / 5), pooled)

    def ways_to_remove(self) -> list[np.ndarray]:
        """From the fullest to the most frugal: with each response's delay and width free, with neither, and pooled."""
        shapes = list(self._shapes.values())
        return [np.hstack(shapes), self.responses.to_numpy(), np.sum(shapes, axis=0)]

    @cached_property
    def _shapes(self) -> dict[str, np.ndarray]:
        from nilearn.glm.first_level import compute_regressor

        model = _blood_volume_models() if self.has_agent else "spm + derivative + dispersion"
        shapes, earliest = {}, -LASTING - self.times[0]
        for name, own in self.events.groupby("trial_type"):
            condition = own["onset"], own["duration"].where(own["duration"] > 0, INSTANT), np.ones(len(own))
            with warnings.catch_warnings(action="ignore"):  # of events long before the run, which are told elsewhere
                shapes[str(name)] = compute_regressor(
                    np.array(condition), model, self.times, oversampling=OVERSAMPLING, min_onset=earliest
                )[0]
        return shapes


def _blood_volume(repetition_time: float, oversampling: int, stretch: float = 1.0, delay: float = 0.0) -> np.ndarray:
    seconds = np.arange(0, LASTING, repetition_time / oversampling) - delay
    parts = (weight / tau * np.exp(-np.maximum(seconds, 0) / (stretch * tau)) for weight, tau in BLOOD_VOLUME)
    kernel = np.where(seconds >= 0, sum(parts), 0)
    return -kernel / kernel.sum()


def _blood_volume_models() -> list[Callable[[float, int], np.ndarray]]:
    """nilearn wants functions with names of their own."""
    models = [partial(_blood_volume, stretch=stretch, delay=delay) for stretch, delay in ((1, 0), (1, 1), (1.4, 0))]
    for number, model in enumerate(models):
        model.__name__ = f"shape{number}"  # type: ignore[attr-defined]
    return list(models)
