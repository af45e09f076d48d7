"""What stops a recording or its decoding, and what flags them."""

from collections.abc import Mapping, Sequence

import numpy as np

from bids_app.errors import InputError, Skip, listed, warn
from bids_app.inputs.lfp.recording import Recording
from bids_app.methods.clocks import Clock
from bids_app.methods.lfp.chain import Chain
from bids_app.methods.lfp.splits import shortest_recording
from bids_app.methods.lfp.windows import Screened
from bids_app.outputs.findings import Findings, Flag, Quality, Unused
from bids_app.settings.lfp import LfpSettings

MAX_REJECTED = 0.2  # of the windows, before the recording is flagged
PLAUSIBLE = (0.1, 1e5)  # µV, for the typical peak of a field potential
MIN_BANDS = 3


def check_rate(chain: Chain, duration: float, recording: Recording) -> None:
    if len(chain.bands) < min(MIN_BANDS, len(chain.wanted)):
        raise Skip(f"{chain.input_rate:g} Hz is too slow a rate for an LFP.")
    if duration < 2 * chain.window:
        raise Skip(f"At {duration:.1f} s the recording is too short for windows of {chain.window:g} s.")
    if changed := [name for name, low, high in chain.wanted if chain.bands.get(name) != (low, high)]:
        fates = [f"{n} ends at {chain.bands[n][1]:g} Hz" if n in chain.bands else f"{n} is dropped" for n in changed]
        warn(recording.source.path, f"at {chain.input_rate:g} Hz, {' and '.join(fates)}.")


def check_length(duration: float, settings: LfpSettings) -> None:
    if duration < (needed := shortest_recording(settings.window, settings.step, settings.test_fraction)):
        raise Skip(f"At {duration:.0f} s the recording is too short to decode, which needs {needed:.0f} s.")


def wires(dead: Sequence[str]) -> Findings:
    if dead:
        yield Flag(f"No signal at all on {listed(dead)}.", "Set the status to bad in channels.tsv.")


def windows(screened: Screened, recording: Recording) -> Findings:
    if not screened.is_kept.any():
        cause = "every window is marked as bad, or holds an artefact."
        raise InputError(recording.source.path, cause, "Check its events, and lfp.artefact_threshold.")
    leads, typical, rejected = screened.catalogue.leads, screened.limits.typical, 1 - screened.is_kept.mean()
    yield Quality("lfp", {"channels": len(leads), "features": len(screened.catalogue), "rejected": rejected})
    if flat := [lead.name for lead, peak in zip(leads, typical, strict=True) if not peak]:
        yield Flag(f"{listed(flat)}: flat for most of the time.", "Mark dead or bridged wires as bad in channels.tsv.")
    if any(typical) and not PLAUSIBLE[0] < (peak := max(typical)) < PLAUSIBLE[1]:
        remedy = "Check the header's unit: features in µV are off by that factor, though decoding is not affected."
        yield Flag(f"Typical peaks reach {peak:.2g} µV, which is no field potential's size.", remedy)
    if rejected > MAX_REJECTED:
        yield Flag(f"{rejected:.0%} of the windows are rejected.", "Look for a noisy channel, and mark it as bad.")


def check_joins(gaps: np.ndarray, alignment: str, recording: Recording) -> None:
    """A pause that was cut out shifts all that follows it against a video, unless events show that it did not."""
    if alignment == "shared events" or not (joins := np.count_nonzero(gaps[:, 0] == gaps[:, 1])):
        return
    cause = f"it is joined in {joins} place(s), after which its time lags the video's by what was cut out."
    if recording.is_discontinuous:
        raise InputError(recording.source.path, cause, "Import the amplifier's own files, or make each stretch a run.")
    warn(recording.source.path, cause)


def clock(fitted: Clock) -> Findings:
    if fitted.pairs:
        yield Quality("lfp", {"clockresidual": fitted.residual})


def states(passed_over: Mapping[str, Sequence[str]]) -> Findings:
    for reason, names in passed_over.items():
        yield Unused(listed([repr(name) for name in names]), reason)


def targets(undecoded: Mapping[str, Skip], count: int) -> Findings:
    problems = [f"{name} is not decoded: {reason}." for name, reason in undecoded.items()]
    if len(problems) == count:
        raise Skip(" ".join(problems))
    for problem in problems:
        yield Flag(problem, "Check that it varies, and that it covers the recording.")


def unscored(target: str) -> Findings:
    remedy = "Raise lfp.test_fraction if it ends early."
    yield Flag(f"{target} is unknown or constant in the held-out end, so it has no score.", remedy)


def no_lags(target: str) -> Findings:
    yield Flag(f"No lags for {target}: too few windows have 20 s of past.", "Record for longer.")
