"""Lowering the sampling rate without aliasing, a chunk at a time."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from scipy import signal

from bids_app.methods.lfp.kernels import polyphase

RATE = 1000.0  # Hz; a slower recording keeps its own
PASSBAND = 200.0  # Hz; the stopband starts at the new Nyquist frequency
ATTENUATION = 80.0  # dB
REACH = 0.02  # s; more than the filter extends to either side


def rate_ratio(rate: float) -> Fraction:
    """Output samples for each input sample. The output rate is within 0.1% of `RATE`, and times use its exact value."""
    return Fraction(1) if rate <= RATE else 1 / Fraction(rate / RATE).limit_denominator(500)


class Decimator:
    """A causal polyphase filter whose output does not depend on how its input is cut into chunks.

    The signal is taken to have held its first value for ever, so an amplifier's offset makes no transient.
    """

    def __init__(self, rate: float) -> None:
        self._up, self._down = rate_ratio(rate).as_integer_ratio()
        taps, self.delay = low_pass(rate)  # the delay is in output samples
        phases = np.pad(taps, (0, -len(taps) % self._up)).reshape(-1, self._up).T
        self._phases, self._history = phases[:, ::-1].copy(), phases.shape[1] - 1
        self._past: np.ndarray | None = None
        self._next = self._history * self._up  # of the next output, in upsampled samples from the start of the past

    def push(self, chunk: np.ndarray) -> np.ndarray:
        """The output samples that a chunk of (channel, sample) completes."""
        if self._down == 1 or not chunk.shape[1]:
            return chunk.astype(np.float32)
        if self._past is None:
            self._past = np.repeat(chunk[:, :1].astype(float), self._history, axis=1)
        samples = np.ascontiguousarray(np.concatenate([self._past, chunk], axis=1))
        positions = np.arange(self._next, samples.shape[1] * self._up, self._down)
        self._past = samples[:, -self._history :]
        self._next += len(positions) * self._down - chunk.shape[1] * self._up
        return polyphase(samples, self._phases, positions)


def decimate(chunks: Iterable[np.ndarray], rate: float, causal: bool = False) -> np.ndarray:
    """A whole recording at the lower rate. Unless `causal`, the filter's delay is taken out."""
    decimator, pieces = Decimator(rate), []
    for chunk in chunks:
        pieces.append(decimator.push(chunk))
    if causal or not decimator.delay:
        return np.concatenate(pieces, axis=1)
    held = np.repeat(chunk[:, -1:], int(REACH * rate), axis=1)
    pieces.append(decimator.push(held)[:, : decimator.delay])
    return np.concatenate(pieces, axis=1)[:, decimator.delay :]


def widened(intervals: np.ndarray) -> np.ndarray:
    """Rows of (start, stop) in seconds, with all that decimation draws from them."""
    return np.reshape(intervals, (-1, 2)) + np.array([-REACH, REACH])


def low_pass(rate: float) -> tuple[np.ndarray, int]:
    """The taps at the upsampled rate, and their delay in output samples."""
    up, down = rate_ratio(rate).as_integer_ratio()
    if down == 1:
        return np.ones(1), 0
    length, beta = signal.kaiserord(ATTENUATION, (RATE / 2 - PASSBAND) / (rate * up / 2))
    delay = -(-length // (2 * down))
    taps = signal.firwin(2 * delay * down + 1, (RATE / 2 + PASSBAND) / 2, window=("kaiser", beta), fs=rate * up)
    for phase in range(up):  # each phase passes a constant unchanged, or a large offset would leave a ripple
        taps[phase::up] /= taps[phase::up].sum()
    return taps, delay
