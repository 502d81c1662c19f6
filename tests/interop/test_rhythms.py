"""Spectrograms against mne, coherence against mne-connectivity, and phase-amplitude coupling against tensorpac."""

import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from scipy import signal
from tensorpac.methods import modulation_index

RATE_HZ = 500


def source(service, lfp):
    return {"recording_id": service.upload(lfp, 100 * np.arange(lfp.shape[1]), RATE_HZ)}


def test_spectrograms_differ_from_mnes_only_in_scale(service):
    lfp = signal.lfilter([10], [1, -0.8], np.random.default_rng(0).standard_normal((12, 2, 600))) + np.sin(
        np.arange(600)
    )
    lfp -= lfp.mean(-1, keepdims=True)
    frequencies_hz, cycles = np.array([7.5, 20, 79.5, 150]), np.array([2.5, 3, 7, 12])
    asked = {"frequencies_hz": frequencies_hz.tolist(), "cycles": cycles.tolist()}
    job = service.run("spectrograms", source=source(service, lfp), **asked)

    def theirs(lfp, output):
        return mne.time_frequency.tfr_array_morlet(lfp, RATE_HZ, frequencies_hz, cycles, True, decim=2, output=output)

    cosines = np.cos(2 * np.pi * frequencies_hz[:, None] * np.arange(600) / RATE_HZ)
    scale = 0.5 / np.diagonal(theirs(cosines[None], "avg_power")[..., 125:175].mean(-1))[:, None]
    np.testing.assert_allclose(service.array(job, "power"), scale * theirs(lfp, "avg_power"), rtol=1e-4)
    induced = scale * theirs(lfp - lfp.mean(0), "avg_power")
    np.testing.assert_allclose(service.array(job, "induced_power"), induced, rtol=1e-4)
    np.testing.assert_allclose(service.array(job, "phase_locking"), theirs(lfp, "itc"), atol=1e-4)


def test_coherence_is_mne_connectivitys_but_for_the_weights_of_the_tapers(service):
    lfp = np.random.default_rng(1).standard_normal((40, 3, 400))
    lfp[:, 1] += np.roll(lfp[:, 0], 3, -1)
    lfp[:, 2] += lfp[:, 0]
    job = service.run("coherences", sources=[source(service, lfp)], time_bandwidth=4, range_hz=[10, 200.5])
    names = {"coh": "coherence", "imcoh": "imaginary_coherence", "wpli": "wpli"}
    settings = {"sfreq": RATE_HZ, "fmin": 10, "fmax": 200, "mt_bandwidth": 2 * 4 * RATE_HZ / 400, "verbose": False}
    below = np.tril_indices(3, -1)
    for name, theirs in zip(
        names.values(), spectral_connectivity_epochs(lfp, method=[*names], **settings), strict=True
    ):
        np.testing.assert_allclose(service.array(job, "frequencies_hz"), theirs.freqs)
        np.testing.assert_allclose(service.array(job, name)[below], theirs.get_data("dense")[below], atol=0.02)


def test_the_modulation_index_is_tensorpacs_on_the_same_phases_and_amplitudes(service):
    rng = np.random.default_rng(2)
    slow = np.cumsum(rng.normal(0.1, 0.1, (10, 1, 1500)), -1)
    lfp = 5 * np.cos(slow) + rng.standard_normal((10, 2, 1500)) * (1 + np.array([[0], [0.5]]) * np.cos(slow))
    bands = {"phase_band_hz": [5, 11], "amplitude_band_hz": [60, 140]}
    job = service.run("modulations", source=source(service, lfp), window_ms=[500, 2500], **bands)
    sections = [signal.butter(4, band, "bandpass", fs=RATE_HZ, output="sos") for band in bands.values()]
    phase, amplitude = (np.hstack(signal.hilbert(signal.sosfiltfilt(sos, lfp))[..., 250:1250]) for sos in sections)
    # Given several phases at once, it would pool their counts of samples.
    theirs = np.array([modulation_index(np.angle(one)[None], np.abs(amplitude))[:, 0] for one in phase])
    assert theirs[0, 1] > 50 * theirs[0, 0]
    np.testing.assert_allclose(service.array(job, "modulation_index"), theirs, rtol=1e-6)
