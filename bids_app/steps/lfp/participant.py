"""LFP at participant level: each recording's features and states, then decoders of behaviour (Liu et al., 2024)."""

from collections.abc import Callable
from typing import Any

from bids_app.engine.task import Gather, Task
from bids_app.errors import warn
from bids_app.inputs.lfp.recording import Recording, check_timing, describe_recording
from bids_app.inputs.source import Source
from bids_app.methods.lfp.catalogue import Catalogue
from bids_app.methods.lfp.montage import wires_of
from bids_app.settings.analyses import IEEG
from bids_app.settings.lfp import LfpSettings
from bids_app.steps.lfp import quality
from bids_app.steps.lfp.decoding import decode
from bids_app.steps.lfp.features import extract_features
from bids_app.steps.lfp.ranking import rank_features
from bids_app.steps.lfp.setup import Setup, chain_for
from bids_app.steps.lfp.states import describe_states
from bids_app.steps.lfp.targets import plan_scoring, plan_targets
from bids_app.steps.plan import Plan


def plan_participant(plan: Plan) -> None:
    ranked: dict[str, list[tuple[Task, dict[str, Any]]]] = {}
    for source in plan.dataset.find(*IEEG):
        features = None
        with plan.attempt("lfp", source):
            setup = _set_up(describe_recording(plan.dataset, source), plan.settings.lfp)
            features = _add(plan, "features", extract_features, setup)
        if not features:
            continue
        with plan.attempt("lfp", source):
            scoring, filmed = plan_scoring(plan, setup)
            if plan.settings.lfp.describe:
                given: dict[str, Any] = {"scoring": scoring, "filmed": filmed, "seed": plan.request.seed}
                _add(plan, "states", describe_states, setup, features=features, **given)
        with plan.attempt("lfp", source):  # whatever stops the decoding leaves the features
            quality.check_length(setup.duration, plan.settings.lfp)
            behaviour = plan_targets(plan, setup.recording, filmed)
            scoring = scoring if any(target.is_scored for target in behaviour.targets) else Gather(())
            shared: dict[str, Any] = {
                "setup": setup,
                "features": features,
                "behaviour": behaviour,
                "seed": plan.request.seed,
            }
            ranking = _add(plan, "ranking", rank_features, scoring=scoring, **shared)
            ranked.setdefault(source.subject, []).append((ranking, shared))
    for recordings in ranked.values():
        visits = Gather(tuple(ranking for ranking, _ in recordings))
        for ranking, shared in recordings:
            _add(plan, "decoding", decode, ranking=ranking, visits=visits, **shared)


def _add(plan: Plan, step: str, function: Callable[..., None], setup: Setup, **arguments: Any) -> Task:
    """Memory goes to a few copies of the features, of the decimated signal, and of a block of filtered traces."""
    settings, source, channels = plan.settings.lfp, setup.recording.source, len(setup.catalogue.leads)
    values = setup.duration * (4 * len(setup.catalogue) / settings.step + 2 * 1000 * channels)
    memory = 0.6 + 4e-9 * values + 0.015 * channels
    return plan.add("lfp", step, source, function, setup=setup, settings=settings, memory_gb=memory, **arguments)


def _set_up(recording: Recording, settings: LfpSettings) -> Setup:
    leads = recording.leads(settings.regions, settings.reference, settings.targets)
    wires = wires_of(leads)
    check_timing(recording, wires)
    recording.scales(wires)
    channel = recording.signals.common(wires)
    chain = chain_for(channel.rate, recording.mains, settings)
    quality.check_rate(chain, channel.duration, recording)
    catalogue = _bound(Catalogue.of(leads, list(chain.bands)), settings.max_features, recording.source)
    return Setup(recording, catalogue, channel.rate, channel.duration, recording.gaps(wires))


def _bound(whole: Catalogue, limit: int, source: Source) -> Catalogue:
    if len(whole) <= limit:
        return whole
    part = whole.bounded(limit)
    warn(
        source.path,
        f"{len(whole.leads)} channels and {len(whole.pairs)} pairs make {len(whole)} features, over lfp.max_features. "
        f"{len(part.leads)} channels and {len(part.pairs)} pairs are kept, evenly spaced: {len(part)} features. "
        "Choose channels with lfp.regions, or raise the limit.",
    )
    return part
