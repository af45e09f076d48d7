"""A recording as the steps get it, and how its features are described in the derivatives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_app.inputs.lfp.recording import Recording
from bids_app.inputs.lfp.targets import Target
from bids_app.methods.lfp.artefacts import Limits
from bids_app.methods.lfp.boosting import Learner
from bids_app.methods.lfp.catalogue import MEASURES, ORDERED, Catalogue, Feature
from bids_app.methods.lfp.chain import BANDS, BROAD, Chain
from bids_app.methods.lfp.context import Input
from bids_app.methods.lfp.decimation import decimate
from bids_app.methods.lfp.decoders import Design
from bids_app.methods.lfp.splits import training_end
from bids_app.methods.lfp.windows import Referenced
from bids_app.outputs.results import Results
from bids_app.settings.lfp import LfpSettings


@dataclass(frozen=True)
class Setup:
    """A recording, and what is measured in it."""

    recording: Recording
    catalogue: Catalogue
    rate: float
    duration: float
    gaps: np.ndarray  # the start and stop of each pause, in s

    def chain(self, settings: LfpSettings) -> Chain:
        return chain_for(self.rate, self.recording.mains, settings)

    def read(self, causal: bool = False) -> tuple[np.ndarray, Referenced]:
        """The referenced channels at the lower rate, and what was noticed on the way."""
        referenced = Referenced(self.catalogue.leads, self.rate)
        return decimate(referenced(self.recording.microvolts(referenced.wires)), self.rate, causal), referenced

    def training_end(self, settings: LfpSettings) -> float:
        return training_end(self.duration, settings.test_fraction, self.chain(settings).rate)


def chain_for(rate: float, mains: float | None, settings: LfpSettings) -> Chain:
    bands = tuple((name, low, high) for name, (low, high) in (settings.bands or BANDS).items())
    return Chain(rate, mains, settings.causal, settings.window, settings.step, bands)


def learner_for(settings: LfpSettings, seed: int) -> Learner:
    return Learner(seed, settings.bins, settings.patience, settings.random_splits)


def read_design(setup: Setup, features: Results, settings: LfpSettings) -> Design:
    chain, cut = setup.chain(settings), setup.training_end(settings)
    return Design.of(
        features.read("lfp_features"), setup.catalogue.features(), settings.context, chain, cut, setup.gaps
    )


def read_limits(setup: Setup, features: Results, settings: LfpSettings) -> Limits:
    channels = features.one("lfp_features").metadata["Channels"]
    return Limits(
        tuple(channels[lead.name]["TypicalPeak"] for lead in setup.catalogue.leads), settings.artefact_threshold
    )


def describe_features(setup: Setup, settings: LfpSettings, limits: Limits) -> dict[str, Any]:
    chain, catalogue = setup.chain(settings), setup.catalogue
    return {
        "SamplingFrequency": 1 / chain.step,
        "WindowDuration": chain.window,
        "SignalSamplingFrequency": chain.rate,
        "PowerLineFrequency": chain.mains or "n/a",
        "RecordingDuration": setup.duration,
        "TrainingEnd": setup.training_end(settings),
        "Bands": chain.bands,
        "Gaps": setup.gaps,
        "Channels": {
            lead.name: {"Region": lead.region, "Wire": lead.wire, "Reference": lead.reference, "TypicalPeak": peak}
            for lead, peak in zip(catalogue.leads, limits.typical, strict=True)
        },
        "MaxFeatures": settings.max_features,
    } | {feature.name: describe_feature(feature, catalogue) for feature in catalogue.features()}


def describe_feature(feature: Feature, catalogue: Catalogue) -> dict[str, Any]:
    regions = {lead.name: lead.region for lead in catalogue.leads}
    measure = MEASURES[feature.measure]
    return {
        "Description": measure.description,
        "Units": measure.units,
        "Marker": measure.marker,
        "Bands": feature.bands,
        "Channels": feature.channels,
        "Regions": [regions[channel] for channel in feature.channels],
    }


def describe_target(target: Target) -> dict[str, Any]:
    return {"Target": target.name, "TargetUnits": target.units or "arbitrary"}


def describe_inputs(design: Design, setup: Setup) -> pd.DataFrame:
    """Each input's name, marker, band and region."""
    return pd.DataFrame(_describe_input(each, setup) for each in design.inputs)


def _describe_input(each: Input, setup: Setup) -> dict[str, str]:
    about = describe_feature(each.feature, setup.catalogue)
    band, region = "|".join(about["Bands"]) or BROAD, "|".join(sorted(about["Regions"]))
    regions = "/".join(about["Regions"]) if each.feature.measure in ORDERED else region
    return {"feature": each.name, "marker": about["Marker"], "band": band, "region": region, "regions": regions}
