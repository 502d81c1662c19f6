"""However the data come, the server holds the same microvolts at the same places and times."""

import neo
import numpy as np
import pytest
import quantities as pq
import spikeinterface.core as si
import xarray as xr
from gpcsd_client import GpcsdError, GpcsdWarning, _sources

pytestmark = pytest.mark.filterwarnings("ignore::gpcsd_client.GpcsdWarning")
DEPTHS_UM = 100.0 * np.arange(24)
SETUP = {"sampling_rate_hz": 1000, "spacing_um": 100}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(_sources, "CHUNK_BYTES", 250)


def assert_holds(recording, lfp, start_ms=0, atol=1e-9):
    stored = recording.lfp()
    np.testing.assert_allclose(stored, lfp, atol=atol, rtol=0)
    np.testing.assert_allclose(stored["depth_um"], DEPTHS_UM)
    np.testing.assert_allclose(stored["time_ms"], start_ms + np.arange(40), atol=1e-9)


def test_arrays_in_any_order_type_or_unit(client, simulated, lfp):
    assert_holds(client.upload(lfp.transpose(1, 2, 0), axes=("channel", "time", "trial"), **SETUP), lfp)
    assert_holds(client.upload(lfp[0].astype(">i2"), **SETUP), lfp[:1].astype(int))
    assert_holds(client.upload(simulated[0].lfp().transpose("time", "trial", "channel"), **SETUP), lfp)
    with_units = {"sampling_rate_hz": 1 * pq.kHz, "positions_um": DEPTHS_UM / 1000 * pq.mm}
    assert_holds(client.upload(lfp[0] / 1000 * pq.mV, **with_units), lfp[:1])
    assert_holds(client.upload(np.ma.masked_less(lfp[0], -99), **SETUP), np.where(lfp < -99, np.nan, lfp)[:1])
    masked_trials, axes = list(np.ma.masked_less(lfp, -99)), ("trial", "channel", "time")
    assert (lfp < -99).any()
    assert_holds(client.upload(masked_trials, axes=axes, **SETUP), np.where(lfp < -99, np.nan, lfp))
    assert_holds(client.upload(simulated[0].lfp(), axes=axes, **SETUP), lfp)
    assert_holds(client.upload(lfp[0], **SETUP).append(lfp[1:], axes="trial,channel,time"), lfp)


def test_files_and_folders(client, lfp, tmp_path):
    np.save(tmp_path / 'a "µ" b.npy', lfp[0])
    for data in [tmp_path / 'a "µ" b.npy', str(tmp_path)]:
        assert_holds(client.upload(data, **SETUP), lfp[:1])
    with pytest.raises(FileNotFoundError):
        client.upload(tmp_path / "absent.npy", **SETUP)


def test_neo_signals_segments_and_blocks(client, lfp):
    block, coordinates = neo.Block(), DEPTHS_UM[:, None] / 1000 * pq.mm
    for trial, (unit, microvolts) in zip(lfp, [("mV", 1e3), ("V", 1e6), ("uV", 1), ("mV", 1e3)], strict=True):
        times = {"sampling_rate": 1 * pq.kHz, "t_start": -0.01 * pq.s}
        block.segments.append(neo.Segment())
        signal = neo.AnalogSignal(trial.T / microvolts, units=unit, coordinates=coordinates, **times)
        block.segments[-1].analogsignals.append(signal)
    assert_holds(client.upload(block), lfp, start_ms=-10)
    assert_holds(client.upload(signal, spacing_um=100, start_ms=5), lfp[3:], start_ms=5)
    with pytest.raises(ValueError, match="one shape"):
        client.upload([signal, signal[:30]])
    with pytest.raises(ValueError, match="state their own"):
        client.upload(signal, unit="mV")


def test_spikeinterface_recordings(client, lfp):
    gains = np.linspace(0.1, 0.2, 24)
    recording = si.NumpyRecording([np.round((trial.T - 7) / gains).astype("int16") for trial in lfp], 1000)
    recording.set_dummy_probe_from_locations(np.c_[np.zeros(24), DEPTHS_UM])
    with pytest.raises(ValueError, match="no gain"):
        client.upload(recording)
    recording.set_channel_gains(gains)
    recording.set_channel_offsets(7.0)
    assert_holds(client.upload(recording), lfp, atol=0.11)


def test_a_gap_in_the_times_of_a_spikeinterface_recording_holds_nan(client, lfp):
    recording = si.NumpyRecording([np.delete(lfp[0], np.s_[10:25], 1).T], 1000)
    recording.set_times(1.6e9 + np.r_[0:10, 25:40] / 1000, with_warning=False)
    expected = lfp[:1].copy()
    expected[:, :, 10:25] = np.nan
    with pytest.warns(GpcsdWarning, match="gaps"):
        assert_holds(client.upload(recording, spacing_um=100), expected, atol=1e-3)
    recording.set_times(np.r_[0:10, 0:15] / 1000, with_warning=False)
    with pytest.raises(ValueError, match="do not rise"):
        client.upload(recording, spacing_um=100)


def test_an_xarray_gives_its_unit_and_hides_no_gap(client, lfp):
    array = xr.DataArray(lfp[0] / 1000, {"time": np.arange(40)}, ("channel", "time"), attrs={"units": "millivolts"})
    assert_holds(client.upload(array, **SETUP), lfp[:1])
    with pytest.raises(ValueError, match="state their own"):
        client.upload(array, unit="uV", **SETUP)
    with pytest.raises(ValueError, match="uA"):
        client.upload(array.assign_attrs(units="uA/mm^3"), **SETUP)
    with pytest.raises(ValueError, match="after sample 9"):
        client.upload(array.drop_isel(time=[10, 11]), **SETUP)


def test_what_is_not_a_recording_is_refused(client, lfp):
    with pytest.raises(TypeError, match="complex"):
        client.upload(lfp[0] * 1j, **SETUP)
    with pytest.raises(GpcsdError, match="axes"):
        client.upload(lfp, **SETUP)
    with pytest.raises(ValueError, match="both place"):
        client.upload(lfp[0], positions_um=DEPTHS_UM, **SETUP)
