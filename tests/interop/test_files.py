"""What pynwb, h5py and SciPy write is read as they read it, and what the service writes they can open."""

import io
import json
from datetime import UTC, datetime

import h5py
import numpy as np
import nwbinspector
import pynwb
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

PLAIN = {"sampling_rate_hz": 1000, "spacing_um": 50}
LFP = np.random.default_rng(0).normal(0, 50, (3, 6, 40)).cumsum(1)


def read_back(service, data, **params):
    recording = service.call("POST", "/v1/recordings", data=data, params=params).json()
    return recording, service.lfp(recording["id"])


def nwb_file(path, data, libver="earliest", subject=None, **timing):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC), subject=subject)
    shank = file.create_electrode_group("shank", "", "V1", file.create_device("probe"))
    columns = ["probe_horizontal_position", "probe_vertical_position"]
    for column in columns:
        file.add_electrode_column(column, "")
    for row in range(40):
        file.add_electrode(group=shank, location="VISp", **dict(zip(columns, [16 * (row % 2), 20 * row], strict=True)))
    rows = file.create_electrode_table_region(list(range(0, 40, 5)), "")
    series = pynwb.ecephys.ElectricalSeries(name="lfp", data=data, electrodes=rows, conversion=1e-6, **timing)
    file.add_acquisition(series)
    with h5py.File(path, "w", libver=libver) as target, pynwb.NWBHDF5IO(mode="w", file=target) as out:
        out.write(file)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize(
    "storage",
    [{}, {"chunks": (999, 1), "compression": "gzip", "shuffle": True}, {"chunks": (64, 3), "maxshape": (None, 8)}],
)
def test_nwb_reads_as_pynwb_reads_it(service, tmp_path, storage, libver):
    counts = np.random.default_rng(1).integers(-999, 999, (70_000, 8), np.int16)
    nwb_file(tmp_path / "a.nwb", pynwb.H5DataIO(counts, **storage), libver, timestamps=3 + np.arange(70_000) / 1250)
    recording, lfp = read_back(service, (tmp_path / "a.nwb").read_bytes())
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb") as file:
        assert_allclose(lfp[0].T, 1e6 * file.read().acquisition["lfp"].get_data_in_units(), 1e-6)
    assert (recording["start_ms"], recording["sampling_rate_hz"]) == (3000, 1250)
    assert service.call("GET", f"/v1/probes/{recording['probe_id']}").json()["positions_um"][3] == [16, 300]


def test_nwb_that_links_to_a_file_elsewhere_gives_its_own_series(service, tmp_path):
    nwb_file(tmp_path / "a.nwb", np.arange(80.0).reshape(10, 8), rate=1000.0)
    with h5py.File(tmp_path / "a.nwb", "r+") as file:
        file["acquisition/wideband"] = h5py.ExternalLink("absent.nwb", "acquisition/wideband")
        file["acquisition/gone"] = h5py.SoftLink("/nowhere")
    assert_allclose(read_back(service, (tmp_path / "a.nwb").read_bytes())[1][0].T, np.arange(80).reshape(10, 8))


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_a_file_that_an_hdf5_file_names_is_not_read(service, tmp_path, kind):
    other = str(tmp_path / "other")
    with h5py.File(other, "w") as file:
        file["lfp"] = LFP[0]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if kind == "link":
            file["lfp"] = h5py.ExternalLink(other, "lfp")
        elif kind == "storage":
            file.create_dataset("lfp", (6, 40), "u1", external=[(other, 0, 240)])
        else:
            layout = h5py.VirtualLayout((6, 40), "f8")
            layout[:] = h5py.VirtualSource(other, "lfp", (6, 40))
            file.create_virtual_dataset("lfp", layout)
    with pytest.raises(RuntimeError, match=": 4"):
        read_back(service, (tmp_path / "a.h5").read_bytes(), **PLAIN)


def test_an_hdf5_array_that_claims_terabytes_is_refused_by_name(service, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("vast", (64, 10**10), "f4", chunks=(64, 100))
    with pytest.raises(RuntimeError, match="413 .*vast"):
        read_back(service, (tmp_path / "a.h5").read_bytes(), **PLAIN)


@pytest.mark.parametrize("dtype", ["f32", "f64"])
def test_downloads_open_in_numpy_and_scipy(service, dtype):
    path = f"/v1/recordings/{service.upload(LFP, 50 * np.arange(6), 1000)}/arrays/lfp"
    expected = LFP.astype(np.float32 if dtype == "f32" else np.float64)
    for name, load in {
        "npy": np.load,
        "json": json.load,
        "mat": lambda file: scipy.io.loadmat(file)["lfp"],
        "csv": lambda file: np.loadtxt(file, delimiter=",", skiprows=1)[:, 2:].reshape(LFP.shape),
    }.items():
        file = io.BytesIO(service.call("GET", path, params={"format": name, "dtype": dtype}).content)
        assert_array_equal(np.asarray(load(file), expected.dtype), expected, name)


def test_an_exported_prediction_is_valid_nwb_with_its_model_and_units(service, tmp_path):
    recording_id = service.upload(LFP, 50 * np.arange(6), 1000, start_ms=-10)
    fit = service.run("fits", recording_id=recording_id, restarts=1, model={"family": "separable"})
    job = service.run("predictions", fit_id=fit["id"], outputs=["csd", "csd_sd", "lfp", "evoked_csd"])
    path = tmp_path / "csd.nwb"
    path.write_bytes(service.call("GET", f"/v1/jobs/{job['id']}/nwb").content)
    assert pynwb.validate(path=path) == []
    with pynwb.NWBHDF5IO(path) as reader:
        file = reader.read()
        module = file.processing["csd"]
        assert json.loads(file.notes)["model"] == fit["result"]["model"]
        assert_array_equal(module["positions"]["z_um"][:], 50 * np.arange(6))
        for name in "csd", "csd_sd", "lfp", "evoked_csd":
            assert_array_equal(module[name].data[:].T, service.array(job, name))
            assert (module[name].starting_time, module[name].rate) == (-0.01, 1000)
            assert module[name].unit == ("uV" if name == "lfp" else "uA/mm^3")


@pytest.mark.parametrize("times_ms", [None, [1, 2, 4, 8, 9, 10, 20, 21, 22]])
def test_an_export_takes_its_subject_from_the_request_or_the_source_and_passes_nwb_inspector(
    service, tmp_path, times_ms
):
    subject = pynwb.file.Subject(subject_id="m7", species="Mus musculus", sex="female", age="P90D")
    nwb_file(tmp_path / "a.nwb", np.random.default_rng(0).normal(0, 50, (200, 8)), subject=subject, rate=1000.0)
    described = read_back(service, (tmp_path / "a.nwb").read_bytes())[0]["id"]
    cut = service.run("epochings", recording_id=described, times_ms=[10, 90], trial_ms=[0, 40])["result"][
        "recording_id"
    ]
    for recording_id, params, expected in [
        (cut, {}, ("m7", "Mus musculus", "F", "P90D")),
        (cut, {"age": "P13W/P14W"}, ("m7", "Mus musculus", "F", "P13W/P14W")),
        (service.upload(LFP, 50 * np.arange(6), 1000), {}, ("unknown", None, "U", "P0D/")),
    ]:
        job = service.run("predictions", recording_id=recording_id, times_ms=times_ms)
        (path := tmp_path / "csd.nwb").write_bytes(
            service.call("GET", f"/v1/jobs/{job['id']}/nwb", params=params).content
        )
        assert list(nwbinspector.inspect_nwbfile(path, importance_threshold="CRITICAL")) == []
        with pynwb.NWBHDF5IO(path) as reader:
            file = reader.read()
            assert (file.subject.subject_id, file.subject.species, file.subject.sex, file.subject.age) == expected
            assert_allclose(1000 * np.array(file.processing["csd"]["csd"].get_timestamps()), times_ms or np.arange(40))
    with pytest.raises(RuntimeError, match="P90D"):
        service.call("GET", f"/v1/jobs/{job['id']}/nwb", params={"age": "90 days"})


def two_groups(path, devices, shift_um, **columns):
    """Four electrodes in each group, with a table of events. Gives the bytes."""
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    made = {name: file.create_device(name, description="Neuropixels 1.0") for name in set(devices)}
    groups = [
        file.create_electrode_group(name, "", "V1", made[device]) for name, device in zip("ab", devices, strict=True)
    ]
    for name in columns:
        file.add_electrode_column(name, name)
    for row in range(8):
        place = {"rel_x": shift_um * (row // 4), "rel_y": 100.0 * (row % 4) + 50 * (row // 4)}
        file.add_electrode(group=groups[row // 4], location="V1", **place, **{k: v[row] for k, v in columns.items()})
    rows, data = file.create_electrode_table_region(list(range(8)), ""), np.arange(800.0).reshape(100, 8)
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(name="lfp", data=data, electrodes=rows, conversion=1e-6, rate=1e3)
    )
    table = pynwb.event.EventsTable(name="flashes", description="")
    table.add_column("side", "")
    for time_s, side in (0.01, "left"), (0.05, "right"):
        table.add_row(timestamp=time_s, side=side)
    file.add_events_table(table)
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)
    return path.read_bytes()


def codes(recording):
    return {warning["code"] for warning in recording["warnings"]}


def test_nwb_groups_are_shanks_only_if_they_are_of_one_device_and_side_by_side(service, tmp_path):
    assert "several_groups" not in codes(read_back(service, two_groups(tmp_path / "a.nwb", "pp", 200.0))[0])
    assert "several_groups" in codes(read_back(service, two_groups(tmp_path / "a.nwb", "pq", 200.0))[0])
    assert "several_groups" in codes(read_back(service, two_groups(tmp_path / "a.nwb", "pp", 0.0))[0])
    with pytest.raises(RuntimeError, match="channels=0:4 for .*channels=4:8"):
        read_back(service, file := two_groups(tmp_path / "a.nwb", "pq", 0.0))
    recording, lfp = read_back(service, file, channels="4:8")
    assert "several_groups" not in codes(recording)
    assert_allclose(lfp[0, :, 0], [4, 5, 6, 7])


def test_nwb_events_tables_and_invalid_channels(service, tmp_path):
    file = two_groups(tmp_path / "a.nwb", "pp", 200.0, valid_data=np.arange(8) != 5)
    recording, lfp = read_back(service, file, events="flashes", trial_ms="0,5")
    assert_allclose(lfp[:, 0, 0], [80, 400])
    assert {"conditions_passed_over", "delays_unknown"} <= codes(recording)
    assert read_back(service, file, events="flashes", trial_ms="0,5", condition_column="side")[0]["conditions"] == [
        "left",
        "right",
    ]
    whole = read_back(service, file)[0]["id"]
    cut = service.run("epochings", recording_id=whole, times_ms=[10], trial_ms=[0, 40])["result"]["recording_id"]
    assert 5 in service.call("GET", f"/v1/recordings/{cut}").json()["flagged_channels"]
