"""Two regions' field potentials, in which one wire's high-gamma power follows a behaviour."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

from bids_app.demo.study import Recovery, Study
from bids_app.inputs.lfp.base import Channel
from bids_app.outputs.raw.dataset import add_files
from bids_app.outputs.raw.lfp import physio_files, recording_files

RATE, BEHAVIOUR_RATE, MAINS = 1000.0, 50.0, 60
DURATION = 180.0
SETTINGS = ("lfp.shifts=10",)


@dataclass(frozen=True)
class Simulated:
    wires: list[str]
    samples: np.ndarray  # (wire, sample) in microvolts
    behaviour: np.ndarray  # for each sample, from 0 to 1
    unrelated: np.ndarray  # as slow, and as smooth
    rate: float

    planted = "power_highgamma_BLA1-BLA2"


def simulate_signals(rng: np.random.Generator, duration: float, wires: int = 4, rate: float = RATE) -> Simulated:
    """Each wire has 1/f noise and a share of its region's theta, and all have the same hum.

    BLA1's high gamma follows the behaviour. Its other bands, and the other wires, wax and wane on their own, so
    that no ratio and no broadband marker is as good a guide as that one power.
    """
    count = round(duration * rate)
    frequencies = fft.rfftfreq(count, 1 / rate)

    def noise(shape: np.ndarray) -> np.ndarray:
        series = fft.irfft(shape * (rng.normal(size=len(shape)) + 1j * rng.normal(size=len(shape))), count)
        return series / series.std()

    def band(low: float, high: float) -> np.ndarray:
        return noise((frequencies > low) & (frequencies < high))

    def slow() -> np.ndarray:
        return 1 / (1 + np.exp(-1.5 * band(0, 0.25)))

    names = [f"{region}{number + 1}" for region in ("IL", "BLA") for number in range(wires)]
    behaviour, theta = slow(), {region: band(6, 9) for region in ("IL", "BLA")}
    hum = 30 * np.sin(2 * np.pi * MAINS * np.arange(count) / rate)
    rows = []
    for name in names:
        background = (
            30 * noise(1 / np.maximum(frequencies, 1) ** 0.75) + rng.uniform(10, 40) * theta[name.rstrip("0123456789")]
        )
        own = 40 * slow() * band(1, 30) + 40 * slow() * band(30, 55)
        fast = 20 * np.sqrt(behaviour) if name == "BLA1" else 0 if name == "BLA2" else 20 * slow()
        rows.append(background + own + fast * band(90, 140) + hum)
    return Simulated(names, np.array(rows), behaviour, slow(), rate)


def write_recording(root: Path, entities: Mapping[str, str], simulated: Simulated, species: str | None = None) -> None:
    channels = [Channel(name, simulated.rate, simulated.samples.shape[1], "uV") for name in simulated.wires]
    table = pd.DataFrame({"type": "SEEG", "group": [name.rstrip("0123456789") for name in simulated.wires]})
    files = recording_files(root, entities, channels, [simulated.samples], table, {"PowerLineFrequency": MAINS})
    columns = [Channel(name, BEHAVIOUR_RATE, 0, "arbitrary") for name in ("vigour", "unrelated")]
    values = np.stack([simulated.behaviour, simulated.unrelated])[:, :: round(simulated.rate / BEHAVIOUR_RATE)]
    add_files(root, entities["sub"], files | physio_files(root, entities, "behaviour", columns, [values]), species)


def simulate(study: Study) -> str:
    simulated = simulate_signals(study.rng("lfp"), DURATION)
    write_recording(study.bids, {"sub": study.subjects[0].label, "task": "explore"}, simulated, "homo sapiens")
    return simulated.planted


def compare(study: Study, planted: str) -> Iterator[Recovery]:
    results = study.results()
    ranking = [name.partition("@")[0] for name in results.read("lfp_ranking", target="vigour")["feature"]]
    yield Recovery(
        "LFP: rank of the planted marker (BLA high-gamma power)", 1, [*ranking, planted].index(planted) + 1, 0
    )
    r2 = results.read("lfp_metrics").query("features == 'top'").set_index("target")["r2"]
    yield Recovery("LFP: held-out R² of the behaviour that it follows", 1, r2["vigour"], 0.3)
    yield Recovery("LFP: held-out R² above 0, of an unrelated behaviour", 0, max(r2["unrelated"], 0), 0.05)
