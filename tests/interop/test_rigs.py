"""The files of acquisition systems are read as neo, mtscomp, pyEDFlib and openpyxl read or write them."""

import io
import zipfile

import mtscomp
import numpy as np
import openpyxl
import pyedflib
import pytest
import rigs
import xlwt
from neo import rawio
from numpy.testing import assert_allclose

COUNTS = np.random.default_rng(0).integers(-2000, 2000, (4096, 12), np.int16)
MICROVOLTS = {"uV": 1, "mV": 1e3, "V": 1e6}


def upload(service, folder, **params):
    with zipfile.ZipFile(body := io.BytesIO(), "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    recording = service.call("POST", "/v1/recordings", data=body.getvalue(), params={"spacing_um": 50} | params).json()
    return recording, service.lfp(recording["id"])


def write(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content)


def segments_of(reader):
    """For each segment, its start in ms and its first stream in µV as (channel, time)."""
    reader.parse_header()
    unit = MICROVOLTS[reader.header["signal_channels"]["units"][0]]
    for segment in range(reader.segment_count(0)):
        raw = reader.get_analogsignal_chunk(0, segment, stream_index=0)
        values = reader.rescale_signal_raw_to_float(raw, "float64", stream_index=0)
        yield 1000 * reader.get_signal_t_start(0, segment, 0), unit * values.T


def assert_as_neo(recording, lfp, reader, order=slice(None)):
    """Every segment is at its time, and there is NaN between them and nowhere else."""
    expected = np.full_like(lfp[0], np.nan)
    for start_ms, values in segments_of(reader):
        first = round((start_ms - recording["start_ms"]) * recording["sampling_rate_hz"] / 1000)
        expected[:, first : first + values.shape[1]] = values[order][: len(expected)]
    assert_allclose(lfp[0], expected, 1e-6, 1e-6)
    assert not np.isnan(expected[:, [0, -1]]).any()


def assert_trials_start_at(service, folder, events, samples, gain):
    recording, lfp = upload(service, folder, events=events, trial_ms="0,5")
    assert_allclose(lfp[:, 0, 0], gain * COUNTS[samples, 0], 1e-6)
    return recording["conditions"]


@pytest.mark.parametrize("version", ["2.1", "2.2", "2.3", "3.0"])
def test_blackrock_with_a_pause_an_analog_input_and_codes(service, tmp_path, version):
    packets = [(0, COUNTS)] if version == "2.1" else [(0, COUNTS[:3000]), (30 * 3500, COUNTS[3000:])]
    codes = [(30 * 100, 5), (30 * 150, 0), (30 * 900, 4)]
    write(tmp_path, {"a.ns2": rigs.nsx(packets, version, analog=version != "2.1")})
    write(tmp_path, {"a.nev": rigs.blackrock_nev(codes, 12, version)})
    recording, lfp = upload(service, tmp_path)
    assert recording["channels"] == (12 if version == "2.1" else 11)
    reader = rawio.BlackrockRawIO(str(tmp_path / "a"), load_nev=version == "2.1", gap_tolerance_ms=10)
    # neo leaves out the last sample of version 2.1.
    assert_as_neo(recording, lfp[..., : -1 if version == "2.1" else None], reader)
    assert assert_trials_start_at(service, tmp_path, "event", [100, 150, 900], 0.25) == ["5", "0", "4"]
    assert_trials_start_at(service, tmp_path, "din:2", [100, 900], 0.25)


def test_blackrock_with_a_time_for_every_sample(service, tmp_path):
    numbers = np.r_[0:2000, 2100:4196]
    packets = [(1_700_000_000 * 10**9 + 10**6 * int(number), COUNTS[None, row]) for row, number in enumerate(numbers)]
    write(tmp_path, {"a.ns2": rigs.nsx(packets, "ptp")})
    recording, lfp = upload(service, tmp_path)
    assert (recording["start_ms"], recording["sampling_rate_hz"]) == (0, 1000)
    assert_as_neo(recording | {"start_ms": 1.7e12}, lfp, rawio.BlackrockRawIO(str(tmp_path / "a"), gap_tolerance_ms=10))


@pytest.mark.parametrize("is_inverted", [False, True])
def test_neuralynx_with_a_short_record_a_gap_and_ttl(service, tmp_path, is_inverted):
    starts, first_us = [0, 512, 1024, 1300, 1812], 5_000_000
    times_us = [first_us + 500 * (start + 700 * (start >= 1300)) for start in starts]
    for channel in range(12):
        records = list(zip(times_us, np.split(COUNTS[:2324, channel], starts[1:]), strict=True))
        write(tmp_path, {f"CSC{channel + 1}.ncs": rigs.ncs(channel + 1, records, InputInverted=is_inverted)})
    write(
        tmp_path,
        {"Events.nev": rigs.neuralynx_nev([(first_us + 500 * n, v) for n, v in [(40, 2), (60, 0), (2100, 3)]])},
    )
    recording, lfp = upload(service, tmp_path)
    reader = rawio.NeuralynxRawIO(str(tmp_path), gap_tolerance_ms=1)
    reader.parse_header()
    assert_as_neo(recording, lfp, reader, np.argsort(reader.header["signal_channels"]["id"].astype(int)))
    assert_trials_start_at(service, tmp_path, "ttl:1", [40, 1400], -0.125 if is_inverted else 0.125)


def test_open_ephys_continuous_with_an_adc_channel_and_ttl(service, tmp_path):
    for channel, name in enumerate([*(f"CH{number}" for number in range(1, 12)), "ADC1"]):
        records = [(7000 + start, COUNTS[start : start + 1024, channel]) for start in range(0, 4096, 1024)]
        write(tmp_path, {f"100_{name}.continuous": rigs.continuous(name, records)})
    write(tmp_path, {"all_channels.events": rigs.continuous_events([(7100, 1, 1), (7200, 1, 0), (7300, 0, 1)])})
    recording, lfp = upload(service, tmp_path)
    assert recording["channels"] == 11
    reader = rawio.OpenEphysRawIO(str(tmp_path))
    reader.parse_header()
    stream = list(reader.header["signal_streams"]["id"]).index("CH")
    assert_allclose(lfp[0].T, 0.195 * reader.get_analogsignal_chunk(0, 0, stream_index=stream), 1e-6)
    assert_trials_start_at(service, tmp_path, "ttl:2", [100], 0.195)


def test_neuroscope_is_scaled_as_neo_scales_it_and_runs_at_the_rate_of_its_band(service, tmp_path):
    write(tmp_path, {"a.xml": rigs.neuroscope_xml(12, [range(12)]), "a.lfp": COUNTS.tobytes()})
    recording, lfp = upload(service, tmp_path)
    assert recording["sampling_rate_hz"] == 1250
    assert_as_neo(recording, lfp, rawio.NeuroScopeRawIO(str(tmp_path / "a.lfp")))


@pytest.mark.parametrize("has_dc", [False, True])
def test_intan_rhs(service, tmp_path, has_dc):
    write(tmp_path, {"a.rhs": rigs.rhs(COUNTS[:256], has_dc)})
    assert_as_neo(*upload(service, tmp_path), rawio.IntanRawIO(tmp_path / "a.rhs"))
    assert_trials_start_at(service, tmp_path, "din:1", [60, 160], 0.195)


@pytest.mark.parametrize(("name", "most"), [("a.edf", 32767), ("a.bdf", 8_388_607)])
def test_edf_and_bdf_with_a_slower_signal_and_annotations(service, tmp_path, name, most):
    ranges = {"physical_min": -3, "physical_max": 5, "digital_min": -most, "digital_max": most, "dimension": "mV"}
    headers = [ranges | {"label": f"LFP{n}", "sample_frequency": 100 if n == 2 else 1000} for n in range(5)]
    with pyedflib.EdfWriter(str(tmp_path / name), 5, pyedflib.FILETYPE_BDFPLUS if most > 2**15 else 1) as out:
        out.setSignalHeaders(headers)
        out.writeSamples([COUNTS[: 400 if n == 2 else 4000, n] / 1000 for n in range(5)])
        out.writeAnnotation(1.25, -1, "grün")
    recording, lfp = upload(service, tmp_path)
    assert recording["sampling_rate_hz"] == 1000
    with pyedflib.EdfReader(str(tmp_path / name)) as file:
        assert_allclose(lfp[0], [1000 * file.readSignal(n) for n in (0, 1, 3, 4)], 1e-6, 1e-4)
    trials, cut = upload(service, tmp_path, events="event", trial_ms="0,5")
    assert trials["conditions"] == ["grün"]
    assert_allclose(cut[0], lfp[0, :, 1250:1255])
    assert upload(service, tmp_path, variable="100 Hz")[1].shape == (1, 1, 400)


def test_edf_is_read_as_neo_reads_it(service, tmp_path):
    pyedflib.highlevel.write_edf_quick(str(tmp_path / "a.edf"), np.ascontiguousarray(COUNTS[:4000].T / 10), 1000)
    lfp = upload(service, tmp_path)[1]
    (_, expected), count_uv = next(segments_of(rawio.EDFRawIO(str(tmp_path / "a.edf")))), 400 / 65535
    # neo divides the range by one count more than the standard does.
    assert_allclose(lfp[0], expected, atol=1.1 * count_uv)


@pytest.mark.parametrize("order", ["F", "C"])
@pytest.mark.parametrize("diffs", [(True, False), (True, True), (False, False)])
def test_cbin_as_mtscomp_writes_it(service, tmp_path, order, diffs):
    counts = 16 * COUNTS
    counts.tofile(tmp_path / "a.bin")
    settings = {"do_time_diff": diffs[0], "do_spatial_diff": diffs[1], "chunk_order": order, "chunk_duration": 0.3}
    mtscomp.compress(
        *(tmp_path / f"a.{end}" for end in ("bin", "cbin", "ch")),
        1000,
        12,
        np.int16,
        n_threads=1,
        quiet=True,
        **settings,
    )
    (tmp_path / "a.bin").unlink()
    recording, lfp = upload(service, tmp_path, scale=0.5, channels="2:9", from_ms=290)
    assert recording["sampling_rate_hz"] == 1000
    assert_allclose(lfp[0].T, 0.5 * counts[290:, 2:9])


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_workbook_with_a_title_an_empty_cell_and_a_sheet_of_events(service, kind):
    samples = [["Rat 7, day 2"], [], ["Time (ms)", "a (mV)", "b (mV)", "c (mV)"]]
    samples += [[0.5 * row, *(COUNTS[row, :3] / 1000).tolist()] for row in range(60)]
    samples[-1][-1] = None
    sheets = {
        "lfp": samples,
        "stimuli": [["onset_s", "condition"], [0.005, 'a "b", c'], [0.01, "d"]],
        "notes": [["Rat", 7]],
    }
    book = openpyxl.Workbook() if kind == "xlsx" else xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name) if kind == "xlsx" else book.add_sheet(name)
        for row, column, value in [
            (r, c, v) for r, cells in enumerate(rows) for c, v in enumerate(cells) if v is not None
        ]:
            sheet.cell(row + 2, column + 3, value) if kind == "xlsx" else sheet.write(row + 1, column + 2, value)
    book.save(body := io.BytesIO())

    def read(**params):
        recording = service.call(
            "POST", "/v1/recordings", data=body.getvalue(), params={"spacing_um": 50} | params
        ).json()
        return recording, service.lfp(recording["id"])

    with pytest.raises(RuntimeError, match="lfp.*stimuli"):
        read()
    recording, lfp = read(variable="lfp")
    assert recording["sampling_rate_hz"] == 2000
    assert_allclose(lfp[0].T.ravel(), np.r_[COUNTS[:60, :3].ravel()[:-1], np.nan])
    recording, lfp = read(events="stimuli", trial_ms="0,2")
    assert recording["conditions"] == ['a "b", c', "d"]
    assert_allclose(lfp[:, 0, 0], COUNTS[[10, 20], 0])
