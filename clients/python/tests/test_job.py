"""From a SpikeGLX recording and a table of stimuli to conditions, their contrast and layers, both ways."""

import json
import subprocess

import numpy as np
import pytest
from conftest import BINARY
from gpcsd_client import Average, Contrast, GpcsdWarning

pytestmark = pytest.mark.filterwarnings("ignore::gpcsd_client.GpcsdWarning")


@pytest.fixture(scope="module")
def prediction(client, rig):
    files = [rig[0] / "run.lf.bin", rig[0] / "run.lf.meta"]
    recording = client.upload(files, events=rig[0] / "stimuli.csv", trial_ms=(-50, 150))
    return recording.predict(by_condition=True, model={"radius_um": 150}, select={"baseline_ms": (-50, 0)})


def test_the_client_finds_what_was_planted(client, rig, prediction):
    csd, true = prediction["condition_csd"], rig[1]
    for name in ["standard", "deviant"]:
        assert np.corrcoef(csd.sel(condition=name).values.flat, true.sel(condition=name).values.flat)[0, 1] > 0.9
    assert prediction.array("condition_csd", condition="standard").identical(csd.sel(condition="standard"))
    with pytest.raises(KeyError, match="deviant"):
        prediction.array("condition_csd", condition="odd")

    contrast = prediction.contrast("deviant", "standard")
    np.testing.assert_allclose(contrast["difference"], csd.sel(condition="deviant") - csd[1], atol=1e-9)
    assert contrast.clusters[0]["p_value"] < 0.01 and isinstance(client.job(contrast.id), Contrast)
    assert "run.lf.bin" in contrast.methods() and "permutation" in contrast.methods()

    landmarks, early = prediction.landmarks(depth_axis="up"), true.mean("condition").sel(time_ms=20)
    assert abs(2300 - landmarks.early_sink["depth_um"] - early["depth_um"][early.argmin("position")]) < 100
    landmarks.accept()
    figure = prediction.plot("condition_csd")
    assert [axes.get_title() for axes in figure.axes[:2]] == ["deviant", "standard"]
    assert figure.axes[0].collections[0].get_clim() == figure.axes[1].collections[0].get_clim()
    assert "granular" in [text.get_text() for text in figure.axes[1].texts]


def test_the_command_line_gives_the_same(rig, prediction):
    flags = "--events stimuli.csv --trial-ms -50,150 --baseline-ms -50,0 --radius-um 150 --figure pdf --out results"
    subprocess.run([BINARY, "run", "run.lf.bin", *flags.split()], cwd=rig[0], check=True)
    (results,) = (rig[0] / "results").iterdir()
    np.testing.assert_allclose(np.load(results / "condition_csd.npy"), prediction["condition_csd"], atol=1e-6)
    contrast = prediction.contrast("deviant", "standard")
    np.testing.assert_allclose(np.load(results / "contrast_t.npy"), contrast["t"], atol=1e-4)
    assert [each["name"] for each in json.loads((results / "conditions.json").read_text())] == ["deviant", "standard"]
    assert all(words in (results / "methods.txt").read_text() for words in ["150 µm", "permutation", "stimuli.csv"])
    assert all((results / name).read_bytes().startswith(b"%PDF") for name in ["figure.pdf", "contrast.pdf"])


def test_a_stored_recording_is_cut_as_its_files_are(client, rig, prediction, tmp_path):
    whole = client.upload([rig[0] / "run.lf.bin", rig[0] / "run.lf.meta"]).describe(name="whole", tags={"day": "1"})
    cut, uploaded = whole.cut(rig[0] / "stimuli.csv", (-50, 150)), client.recording(prediction.result["recording_id"])
    np.testing.assert_allclose(cut.lfp(), uploaded.lfp(), atol=1e-3)
    assert cut.conditions == uploaded.conditions and [found.id for found in client.recordings(search="whole")]
    assert list(whole.cut([50, 450], (0, 10), conditions=["a", "b"]).lfp()["condition"]) == ["a", "b"]
    (tmp_path / "old.csv").write_text("time_ms,condition\n50,früh\n450,spät\n", encoding="cp1252")
    with pytest.warns(GpcsdWarning, match="encoding_guessed"):
        assert whole.cut(tmp_path / "old.csv", (0, 10)).conditions == ["früh", "spät"]


def test_events_that_are_sent_come_before_a_file_of_their_name_here(client, rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stimuli.csv").write_text("time_s\n1\n2\n")
    files = [rig[0] / name for name in ["run.lf.bin", "run.lf.meta", "stimuli.csv"]]
    found = [client.upload(sent, events="stimuli.csv", trial_ms=(0, 10)) for sent in [files, files[:2]]]
    assert [recording.info["trials"] for recording in found] == [80, 2]


def test_sessions_are_averaged_and_contrasted(client):
    recordings = [client.simulate(template="two_conditions", seed=seed, trials=24)[0] for seed in range(6)]
    sessions = [recording.predict(method="icsd").landmarks(find=["early_sink"]) for recording in recordings]
    deviant, standard = (client.average(sessions, conditions=[name]) for name in ["deviant", "standard"])
    assert isinstance(deviant, Average) and deviant["evoked_csd"].sel(depth_um=0, time_ms=20) < 0
    assert list(deviant["session_csd"]["recording_id"]) == [recording.id for recording in recordings]
    contrast = deviant.contrast(standard)
    assert contrast.result["counts"] == [6, 6] and contrast.clusters[0]["p_value"] < 0.05


def test_rhythms_are_labelled(client):
    time_s, phases = np.arange(500) / 500, np.random.default_rng(0).uniform(0, 7, (40, 1, 1))
    lfp = 50 * np.sin(2 * np.pi * 10 * time_s + phases) + np.random.default_rng(1).normal(0, 20, (40, 4, 500))
    recording = client.upload(lfp, axes="trial,channel,time", sampling_rate_hz=500, spacing_um=100)
    spectra = recording.spectra(bands_hz=[(8, 12), (30, 80)])
    assert spectra.peak["frequency_hz"] == 10 and list(spectra["band_power"]["band"]) == ["8-12 Hz", "30-80 Hz"]
    sources = [recording.source(group="top", positions=[0]), recording.source(group="tip", positions=[2, 3])]
    coupling = client.couple(sources, (8, 12), times_ms=[500])
    assert coupling.slices[0]["edges"][0]["plv"] > 0.9 and list(coupling["plv"]["group"]) == ["top", "tip", "tip"]
    assert coupling["mean_plv"].sel(group_pair="top and tip").sel(time_ms=500, method="nearest") > 0.9
