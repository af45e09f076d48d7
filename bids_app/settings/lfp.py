"""The [lfp] settings."""

import re
from typing import Literal

from pydantic import field_validator

from bids_app.settings.section import Section, setting


class LfpSettings(Section):
    """LFP: spectra by state, and decoding."""

    targets: list[str] = setting(
        [],
        "What to decode: physio columns, channels, types of event, jerk, freezing or freezing_motion. "
        "Empty: every physio column, jerk where there is an accelerometer, and freezing where it is scored.",
        per_scan=True,
    )
    regions: dict[str, list[str]] = setting(
        {},
        "Each region's channels, in the order in which they are paired. Empty: by the group column of channels.tsv, "
        "else by the names without their trailing number.",
        per_scan=True,
    )
    reference: Literal["bipolar", "average", "none"] = setting(
        "bipolar", "Referencing within each region. A recording that is already bipolar is left alone."
    )
    accelerometer: list[str] = setting(
        [], "The accelerometer's channels or physio columns. Empty: by their type, unit or name.", per_scan=True
    )
    bands: dict[str, tuple[float, float]] = setting(
        {},
        "Every band, as name = [low, high] within 0.5 to 200 Hz. Empty: delta 1-4, theta 4-8, alpha 8-13, beta 13-30, "
        "lowgamma 30-50, gamma 50-80 and highgamma 80-150.",
    )
    describe: bool = setting(True, "Measure spectra, direction and coupling in each state, and power around onsets.")
    segment: float = setting(
        2.0, "Length of a spectrum's segments, in s. A shorter bout or trial holds none.", ge=0.5, le=10
    )
    before: float = setting(5.0, "How long before an onset its spectrogram and baseline begin, in s.", ge=1, le=60)
    after: float = setting(10.0, "How long after an onset its spectrogram ends, in s.", ge=2, le=120)
    causal: bool = setting(False, "Use only past samples, as a closed loop must. Needed for streaming.")
    window: float = setting(1.0, "Length of a window, in s.", ge=0.5, le=10)
    step: float = setting(0.2, "Time from one window to the next, in s.", ge=0.02, le=10)
    artefact_threshold: float = setting(
        5.0, "Reject a window whose peak is this many times its channel's median peak; 0 rejects none for that.", ge=0
    )
    max_features: int = setting(10_000, "Beyond this many features, evenly spaced channel pairs are kept.", ge=66)
    context: float = setting(
        1.0, "Time constant of the smoothed past that decoders also get, in s; 0 for none.", paper=0.0, ge=0, le=600
    )
    test_fraction: float = setting(0.2, "The end of the recording that is held out.", ge=0.05, le=0.6)
    bins: int = setting(63, "Values of a feature that LightGBM tells apart; fewer is faster.", paper=255, ge=4, le=255)
    patience: int = setting(10, "Boosting stops after this many rounds without a gain.", paper=5, ge=1)
    random_splits: bool = setting(True, "Try one random threshold per feature, which overfits less.", paper=False)
    shifts: int = setting(20, "Shifted targets behind the chance level; 0 for none.", ge=0, le=1000)
    compare_sets: Literal["t", "wilcoxon"] = setting(
        "t",
        "The paired test of feature sets across participants. Wilcoxon's needs six to find anything.",
        paper="wilcoxon",
    )
    extras: list[Literal["lags", "leave_out", "models"]] = setting(
        [], "Further analyses: lags up to 20 s, leaving out each marker and band, and scikit-learn models."
    )

    @field_validator("bands")
    @classmethod
    def _measurable(cls, bands: dict[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
        for name, (low, high) in bands.items():
            if not re.fullmatch(r"\w+", name) or name == "broad":
                raise ValueError(f"{name!r} cannot name a band; use letters and digits, and not broad")
            if not (low >= 0.5 and low + 1 <= high <= 200):
                raise ValueError(f"{name} must lie within 0.5 to 200 Hz, and be at least 1 Hz wide")
        return bands

    @field_validator("regions")
    @classmethod
    def _each_channel_once(cls, regions: dict[str, list[str]]) -> dict[str, list[str]]:
        names = [name for channels in regions.values() for name in channels]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{repeated[0]} is listed twice")
        return regions
