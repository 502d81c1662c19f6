"""The typed methods of rhythms, and the labels of their arrays."""

import numpy as np
import pytest


@pytest.fixture(scope="module")
def ongoing(client):
    """A minute of 8 Hz at 0 µm, whose crests raise the noise at 100 µm, and three ripples at 200 µm."""
    rng, seconds = np.random.default_rng(0), np.arange(30_000) / 500
    slow, lfp = np.cumsum(np.repeat(rng.normal(0.1, 0.015, 500), 60)), 10 * rng.standard_normal((3, 30_000))
    lfp[0] += 100 * np.cos(slow)
    lfp[1] *= 1 + 0.5 * np.cos(slow)
    lfp[2] += sum(200 * np.exp(-(((seconds - at) / 0.02) ** 2)) for at in (10, 25, 40)) * np.cos(300 * np.pi * seconds)
    return client.upload(lfp, axes="channel,time", sampling_rate_hz=500, spacing_um=100)


def test_a_spectrogram_is_labelled_and_can_be_contrasted(client):
    recording, _ = client.simulate(template="two_conditions", trials=20, seed=1)
    maps = recording.spectrogram(np.array([60.0, 120.0]), cycles=3, depth_um=(500, 1500))
    power = maps["power"].where(maps["edge"] == 0).sel(frequency_hz=60, depth_um=1000)
    assert np.isnan(power.sel(time_ms=-50)) and power.sel(time_ms=40) > 0
    contrast = maps.contrast("deviant", "standard", permutations=100)
    assert contrast["t"].dims == ("position", "frequency", "time") and contrast.clusters[0]["peak_hz"] in (60, 120)


def test_ongoing_activity_is_coupled_modulated_and_averaged_by_phase(client, ongoing):
    coherence = client.coherence([ongoing.source(group="CA1")], bands_hz=[(6, 10)], segment_ms=500)
    assert coherence["band_wpli"].sel(band="6-10 Hz").other_group.values.tolist() == ["CA1"] * 3
    assert len(client.couple([ongoing], (6, 10), segment_ms=2000).result["trials"]) == 30
    modulation = ongoing.modulation(
        (5, 11), (60, 140), amplitude_source=ongoing.source(positions=[1, 2]), surrogates=50
    )
    index = modulation["modulation_index"]
    best = index.isel(index.argmax(...))
    assert (best.phase_depth_um, best.depth_um, modulation.strongest["amplitude"]["index"]) == (0, 100, 1)
    cycle = ongoing.cycle((5, 11))
    assert cycle.reference["index"] == 0
    assert cycle["mean"].sel(depth_um=0).sel(phase_rad=0, method="nearest") > 90


def test_detected_events_cut_a_recording(ongoing):
    ripples = ongoing.detect((120, 180), reference=ongoing.source(positions=[2]), criteria={"align": "crest"})
    assert [event["time_ms"] for event in ripples.events] == [10_000, 25_000, 40_000]
    assert ongoing.cut(ripples, (-20, 20)).lfp().sel(depth_um=200, time_ms=0).min() > 150
    assert ripples["envelope_sd"].sel(time_ms=25_000, method="nearest") > 5
