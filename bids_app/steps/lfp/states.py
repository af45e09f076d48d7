"""Describing a recording in each of its states, which needs no target."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import Skip
from bids_app.inputs.events import onsets_by_name
from bids_app.methods.lfp import states
from bids_app.methods.lfp.artefacts import mark_samples
from bids_app.methods.lfp.decimation import widened
from bids_app.methods.lfp.description import Description
from bids_app.outputs.labels import labels_for
from bids_app.outputs.results import Results
from bids_app.outputs.writer import Derivatives
from bids_app.settings.lfp import LfpSettings
from bids_app.steps.lfp import quality, text
from bids_app.steps.lfp.setup import Setup, read_limits
from bids_app.steps.lfp.targets import Filmed


def describe_states(
    setup: Setup,
    features: Results,
    scoring: Results,
    filmed: Filmed | None,
    settings: LfpSettings,
    seed: int,
    out: Derivatives,
) -> None:
    chain, (samples, referenced) = setup.chain(settings), setup.read()
    rejected = features.read("lfp_artefacts")[["onset", "duration"]].to_numpy(float).cumsum(axis=1)
    bad = np.vstack([rejected, setup.recording.marked(), widened(setup.gaps), *referenced.lost])
    is_clean = ~mark_samples(bad, samples.shape[1], chain.rate)
    is_live = np.array(read_limits(setup, features, settings).typical) > 0
    if not (is_clean.any() and is_live.any()):
        raise Skip("No channel has a signal that is free of artefacts.")
    found, passed_over = _states(setup, scoring, filmed)
    catalogue, span = setup.catalogue.only(is_live), (settings.before, settings.after)
    described = Description(samples[is_live], is_clean, chain, catalogue, found, settings.segment, span, seed)
    if not described.spectra:
        raise Skip(f"The recording has no clean segment of {settings.segment:g} s for a spectrum.")
    out.note(quality.states(passed_over | described.passed_over))

    about = _metadata(described) | (filmed.metadata if filmed else {})
    out.write("lfp_psd", described.psd, metadata=about)
    out.write("lfp_coherence", described.coherence, metadata=about)
    for kind, table in (
        ("lfp_direction", described.direction),
        ("lfp_coupling", described.comodulograms),
        ("lfp_onsets", described.around_onsets),
        ("lfp_bands", described.band_values),
    ):
        if len(table):
            out.write(kind, table, metadata=about)
    _measure(described.band_values, out)
    out.note(quality.clock(filmed.clock) if filmed else ())
    out.describe(text.states(settings))


def _states(setup: Setup, scoring: Results, filmed: Filmed | None) -> tuple[list[states.State], dict[str, list[str]]]:
    """A trial type that the recording's own events lack is taken from the task's."""
    found, events = [states.whole(setup.duration)], setup.recording.events
    if filmed:
        events = pd.concat([events, filmed.events[~filmed.events["trial_type"].isin(events["trial_type"])]])
    is_scored = bool(scoring.find("freezing_trace"))
    if filmed and is_scored:
        found += states.of_freezing(filmed.series(scoring, "freezing"))
    trials = events[events["trial_type"].isin(list(onsets_by_name(events)))]
    trials = trials.assign(trial_type=[" ".join(name.split()) for name in trials["trial_type"]])  # as tables hold it
    of_trials, passed_over = states.of_trials(trials, setup.duration, [state.name for state in found])
    unscored = {"the scoring of freezing did not succeed": [states.FREEZING, states.MOVING]}
    return found + of_trials, passed_over | (unscored if filmed and not is_scored else {})


def _metadata(described: Description) -> dict[str, Any]:
    sizes = {name: {"Seconds": own.seconds, "Segments": own.segments} for name, own in described.spectra.items()}
    about = {"States": sizes, "SegmentDuration": described.segment}
    return about | {"Sites": described.sites, "Bands": described.chain.bands}


def _measure(values: pd.DataFrame, out: Derivatives) -> None:
    parts = {
        column: [part for name in values[column].unique() for part in name.split("|")] for column in ("site", "band")
    }
    of_states, regions, bands = (labels_for(own, in_files=False) for own in (values["state"], *parts.values()))
    for state, site, band, measure, value, weight in values.itertuples(index=False):
        entities = {
            "state": of_states[state],
            "region": "+".join(regions[part] for part in site.split("|")),
            "band": "+".join(bands[part] for part in band.split("|")),
        }
        out.measure("lfp", {measure: value}, None, weight, text=state, slot="state", **entities)
