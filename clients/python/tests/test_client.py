import pickle
import subprocess

import numpy as np
import pytest
from conftest import BINARY, serving
from gpcsd_client import Client, GpcsdError, GpcsdWarning, JobFailed, Prediction

pytestmark = pytest.mark.filterwarnings("ignore::gpcsd_client.GpcsdWarning")
SETUP = {"axes": "trial,channel,time", "sampling_rate_hz": 1000, "spacing_um": 100}


def test_a_prediction_is_labelled_and_near_the_truth(simulated):
    recording, truth = simulated
    prediction = recording.predict(model={"family": "separable", "radius_um": 150})
    evoked, true = prediction["evoked_csd"], truth.array("csd", trial=0)
    assert evoked.dims == ("position", "time") and evoked.attrs["units"] == "uA/mm^3"
    assert ((evoked - true) ** 2).sum() < 0.05 * (true**2).sum()
    assert evoked.sel(depth_um=1000, time_ms=0) == evoked.min()
    again = recording.fit(prediction.fit.model).predict(outputs=["evoked_csd"])
    np.testing.assert_allclose(again["evoked_csd"], evoked, atol=1e-9)


def test_a_part_of_an_array_keeps_its_labels(simulated):
    select = {"trials": np.array([3, 1]), "window_ms": (0, 20)}
    prediction = simulated[0].predict(method="icsd", select=select)
    whole = prediction["csd"]
    assert list(whole["trial"]) == [3, 1] and whole["time_ms"][0] == 0
    for picks in [{"trial": -1}, {"position": slice(2, None, 5), "time": np.int64(7)}]:
        assert prediction.array("csd", **picks).identical(whole.isel(picks))
    assert simulated[0].lfp(channel=3, dtype="f32")["depth_um"] == 300


def test_other_analyses_are_labelled_too(client, simulated):
    comparison = simulated[0].compare([{"method": "icsd"}, {"method": "traditional", "name": "plain"}])
    errors = comparison["rms_error_uv"].sel(candidate="plain")
    assert list(errors["channel"]) == list(range(1, 23))
    assert np.sqrt((errors**2).mean()) == pytest.approx(comparison.result["candidates"][1]["rms_error_uv"])
    power = client.run("spectra", source={"recording_id": simulated[0].id})["power"]
    assert power["frequency_hz"].max() == 500 and power["depth_um"].max() == 2300


def test_a_refusal_is_raised_with_the_servers_words(simulated):
    with pytest.raises(GpcsdError, match="radius") as caught:
        simulated[0].fit({"radius": 100})
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.status) == ("unknown_field", 400)
    with pytest.raises(GpcsdError, match="evoked_csd"):
        simulated[0].predict(method="icsd")["cds"]
    with pytest.raises(ValueError, match="radius_um holds nan"):
        simulated[0].fit({"radius_um": np.nan})


def test_a_detail_sends_no_escape_to_the_terminal():
    assert str(GpcsdError("damaged_file", "µ\x1b[31m\nmine")) == "µ\\x1b[31m\\nmine [damaged_file]"


def test_the_servers_warnings_point_at_the_callers_line(client, lfp):
    lfp[:, 5] = 0
    with pytest.warns(GpcsdWarning, match="channels 5 .*dead_channels") as caught:
        assert client.upload(lfp, **SETUP).flagged_channels == [5]
    assert caught[0].filename == __file__


def test_a_waiting_job_shows_a_bar_times_out_and_can_be_cancelled(tmp_path, lfp, capsys, monkeypatch):
    with serving(tmp_path, "--workers", "0") as url:
        client = Client(url)
        recording = client.upload(lfp, **SETUP)
        job = client.submit("fits", recording_id=recording.id)
        with pytest.raises(TimeoutError, match="queued"):
            job.wait(timeout_s=0.6)
        assert "fit:   0%" in capsys.readouterr().err
        job.cancel()
        with pytest.raises(JobFailed, match="cancelled"):
            job.wait()

        def interrupt(*_):
            raise KeyboardInterrupt

        monkeypatch.setattr(Prediction, "_follow", interrupt)
        with pytest.raises(KeyboardInterrupt):
            recording.predict()
        assert [job.status for job in client.jobs(limit=1)] == ["cancelled", "cancelled"]
    with pytest.raises(GpcsdError, match="gpcsd serve"):
        client.recording(recording.id)


def test_a_token_and_a_limit_are_told_of_even_in_mid_upload(tmp_path, lfp, monkeypatch):
    token = subprocess.check_output([BINARY, "token", "create", "lab", "--data-dir", tmp_path], text=True)
    with serving(tmp_path, "--max-upload-mb", "1") as url:
        for client, size, code in [(Client(url), 5000, "unauthorized"), (Client(url, token), 200_000, "too_large")]:
            with pytest.raises(GpcsdError, match=code):
                client.upload(np.zeros((1, 24, size)), **SETUP)
        monkeypatch.setenv("GPCSD_SERVER", url)
        monkeypatch.setenv("GPCSD_TOKEN", token)
        recording = Client().upload(lfp, **SETUP)
        assert recording.info["owner"] == "lab"
        recording.delete()
        assert list(Client().recordings()) == []
