"""Every marker by way of SciPy, MNE and mne-features, with none of our numerical code. The benchmark times it too."""

import numpy as np
from mne.time_frequency import csd_array_multitaper
from mne_features import univariate
from scipy import signal

from bids_app.methods.lfp.chain import BANDS


def filtered(samples, rate, mains):
    """The whole passband, and the analytic signal of each band."""
    broad = signal.sosfiltfilt(signal.butter(3, (1, 150), "bandpass", fs=rate, output="sos"), samples)
    for frequency in np.arange(mains, 0.45 * rate, mains):
        broad = signal.filtfilt(*signal.iirnotch(frequency, frequency / 2, fs=rate), broad)
    filters = {band: signal.butter(3, edges, "bandpass", fs=rate, output="sos") for band, edges in BANDS.items()}
    return {"broad": broad} | {band: signal.hilbert(signal.sosfiltfilt(sos, broad)) for band, sos in filters.items()}


def window_features(traces, start, rate, names, features):
    window = {band: rows[:, start : start + round(rate)] for band, rows in traces.items()}
    x = window["broad"]
    single = _temporal(x)
    power = {band: univariate.compute_rms(rows.real) ** 2 for band, rows in window.items()}
    correlation = {band: np.corrcoef(rows.real) for band, rows in window.items()}
    phase = {band: np.exp(1j * np.angle(window[band])) for band in BANDS}
    locking = {band: np.abs(phase[band] @ phase[band].conj().T) / x.shape[1] for band in BANDS}
    coherence = _coherence(x, rate)

    def value(measure, i, a, j, b):
        if measure in single:
            return single[measure][i]
        if measure == "pac":
            return np.abs(np.mean(np.abs(window[a][i]) * phase[b][j]))
        pairs = {"coherence": coherence, "plv": locking, "corr": correlation, "bandcorr": correlation}
        if measure in pairs:
            return pairs[measure][a][i, j]
        return power[a][i] / (1 if measure == "power" else power[b][j])

    ends = [(feature.measure, feature.traces[0], feature.traces[-1]) for feature in features]
    return [value(m, names.index(a.channel), a.band, names.index(b.channel), b.band) for m, a, b in ends]


def _temporal(x):
    # mne-features puts a zero before the window in Hjorth's differences; the paper's formulae do not.
    variances = [np.var(np.diff(x, order), axis=1) for order in range(3)]
    return {
        "linelength": univariate.compute_line_length(x) * (x.shape[1] - 1),
        "activity": univariate.compute_variance(x) * (1 - 1 / x.shape[1]),
        "mobility": np.sqrt(variances[1] / variances[0]),
        "complexity": np.sqrt(variances[2] * variances[0]) / variances[1],
        "max": x.max(axis=1),
        "min": x.min(axis=1),
        "energy": univariate._tk_energy(np.ascontiguousarray(x)).mean(axis=1),
        "skewness": univariate.compute_skewness(x),
        "apen": univariate.compute_app_entropy(x),
        "sampen": univariate.compute_samp_entropy(x),
    }


def _coherence(x, rate):
    spectra = csd_array_multitaper(x[None], rate, fmin=0.5, fmax=150.5, verbose="error")
    cross = np.array([spectra.get_data(index=index) for index in range(len(spectra.frequencies))])
    auto, frequencies = np.einsum("fii->fi", cross).real, np.array(spectra.frequencies)
    squared = np.abs(cross) ** 2 / (auto[:, :, None] * auto[:, None, :])
    return {band: squared[(frequencies >= low) & (frequencies < high)].mean(0) for band, (low, high) in BANDS.items()}
