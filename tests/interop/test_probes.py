"""Probes are placed as probeinterface places them.

Its own test files are not installed with it. To compare on those too, set PROBEINTERFACE_DATA to tests/data in a
checkout of it.
"""

import json
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import probeinterface
import pytest
from numpy.testing import assert_allclose
from probeinterface import neuropixels_tools

TABLE = Path(probeinterface.__file__).parent / "resources/neuropixels_probe_features.json"
PARTS = json.loads(TABLE.read_text())["neuropixels_probes"]
DATA = Path(os.environ.get("PROBEINTERFACE_DATA", "/nonexistent"))


def files(pattern):
    return pytest.mark.parametrize("path", sorted(DATA.glob(pattern)), ids=lambda path: str(path.relative_to(DATA)))


def probe_positions(service, body):
    return np.array(service.call("POST", "/v1/probes", data=body).json()["positions_um"])


def assert_placed_alike(found, expected):
    """probeinterface measures x from the first column, and the rigs from the edge of the shank."""
    assert_allclose(found[:, 1], expected[:, 1], atol=1e-6)
    assert np.ptp(found[:, 0] - expected[:, 0]) < 1e-6


def assert_recording_placed_alike(service, parts, expected):
    parts = [("file", part) for part in parts.items()]
    recording = service.call("POST", "/v1/recordings", files=parts).json()
    found = np.array(service.call("GET", f"/v1/probes/{recording['probe_id']}").json()["positions_um"])
    taken = next(line for line in recording["report"]["taken"] if line.startswith("channels ")).split()[1]
    spans = [list(map(int, span.split(":"))) for span in taken.split(",")]
    kept = [column for span in spans for column in (range(*span) if len(span) == 2 else span)]
    assert len(kept) >= len(expected) - 10
    assert_placed_alike(found, expected[kept])
    assert recording["report"]["samples_aligned"] is True


@pytest.mark.parametrize("number", [number for number in PARTS if number != "NP1110"])
def test_every_part_has_the_sites_of_imecs_table(service, number):
    part, whole = PARTS[number], neuropixels_tools.build_neuropixels_probe(number).contact_positions
    shanks, per_shank = int(part["num_shanks"]), int(part["electrodes_per_shank"])
    if part["lf_sample_frequency_hz"] != "0":
        count = int(part["num_readout_channels"])
        banks = [channel % 2 * (per_shank >= 2 * count) for channel in range(count)]
        entries = [f"({channel} {bank} 0 500 250 1)" for channel, bank in enumerate(banks)]
        sites = np.arange(count) + count * np.array(banks)
    else:
        sites = np.random.default_rng(0).choice(shanks * per_shank, 384, replace=False)
        shank = [f"{site // per_shank} " * (shanks > 1) for site in sites]
        entries = [f"({channel} {shank[channel]}0 0 {site % per_shank})" for channel, site in enumerate(sites)]
    assert_placed_alike(probe_positions(service, f"({number},{len(entries)}){''.join(entries)}"), whole[sites])


def test_a_prb_file_as_probeinterface_writes_it(service, tmp_path):
    probe, group = probeinterface.generate_multi_shank(num_shank=2), probeinterface.ProbeGroup()
    probe.set_device_channel_indices(wiring := np.random.default_rng(0).permutation(probe.get_contact_count()))
    group.add_probe(probe)
    probeinterface.write_prb(tmp_path / "a.prb", group, group_mode="by_shank", total_nb_channels=len(wiring), radius=50)
    found = probe_positions(service, (tmp_path / "a.prb").read_bytes())
    assert_allclose(found, probe.contact_positions[np.argsort(wiring)])


@files("*.prb")
def test_its_prb_files(service, path):
    probe = probeinterface.read_prb(path).probes[0]
    expected = probe.contact_positions[np.argsort(probe.device_channel_indices)]
    assert_allclose(probe_positions(service, path.read_bytes()), expected)


@files("imro/*.imro")
def test_its_imro_files(service, path):
    if "non_standard" in path.name:
        with pytest.raises(RuntimeError, match="unknown probe"):
            probe_positions(service, path.read_bytes())
    else:
        assert_placed_alike(
            probe_positions(service, path.read_bytes()), probeinterface.read_imro(path).contact_positions
        )


@pytest.mark.parametrize("left_out", ["fileSizeBytes", "fileSizeBytes|~snsGeomMap|~snsShankMap"])
@files("spikeglx/*.meta")
def test_its_spikeglx_files_with_their_maps_and_without(service, path, left_out):
    meta = "\n".join(line for line in path.read_text().splitlines() if not re.match(left_out, line))
    samples = bytes(2 * 600 * int(re.search(r"nSavedChans=(\d+)", meta)[1]))
    expected = probeinterface.read_spikeglx(path).contact_positions
    assert_recording_placed_alike(service, {"a.meta": meta, "a.bin": samples}, expected)


@files("openephys/**/settings*.xml")
def test_its_open_ephys_files_for_every_stream(service, path):
    root, compared = ElementTree.parse(path).getroot(), 0
    source = next(node for node in root.iter("PROCESSOR") if re.search("Neuropix-PXI|OneBox|ONIX", node.get("name")))
    node_id, gui = source.get("nodeId", source.get("NodeId")), root.find("INFO/VERSION").text
    names = [
        stream.get("name") for stream in source.findall("STREAM") if not re.search("ADC|Board|BNO", stream.get("name"))
    ]
    is_from_0 = "ONIX" not in source.get("name") and names and source.get("libraryVersion") >= "0.7"
    for name in names or ["0", "1"]:
        try:
            probe = probeinterface.read_openephys_neuropixels(path, stream_name=name if names else f"{node_id}.{name}")
        except ValueError as refusal:
            # It refuses the heights that early plugins gave this part, whose sites cannot be switched.
            assert "catalogue probe 'NP1100'" in str(refusal)
            probe = neuropixels_tools.build_neuropixels_probe("NP1100")
        keys = probe.contact_annotations.get("settings_channel_key", [f"CH{n}" for n in range(384)])
        channels = [
            {"channel_name": f"CH{int(key[2:].split('_')[0]) + (not is_from_0)}", "bit_volts": 1} for key in keys
        ]
        folder = f"Neuropix-PXI-{node_id}.{name}"
        stream = {"folder_name": folder, "sample_rate": 2500, "num_channels": len(channels), "channels": channels}
        structure = {"GUI version": gui, "continuous": [stream | ({"stream_name": name} if names else {})]}
        parts = {"settings.xml": path.read_bytes(), "structure.oebin": json.dumps(structure)}
        parts[f"continuous/{folder}/continuous.dat"] = bytes(2 * 50 * len(channels))
        # For the switchable Ultra it keeps those heights, which are eight times the true ones.
        is_stretched = probe.model_name == "NP1110" and not np.any(probe.contact_positions[:, 1] % 48)
        assert_recording_placed_alike(service, parts, probe.contact_positions / [1, 8 if is_stretched else 1])
        compared += 1
    assert compared
