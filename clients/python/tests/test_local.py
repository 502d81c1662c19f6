"""`Client.local()`."""

import gc
import subprocess
import sys
import time

import pytest
import requests
from conftest import BINARY, serving
from gpcsd_client import Client, GpcsdError


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    """The server's temporary folders, as they are at each call."""
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setenv("GPCSD_BIN", BINARY)
    return lambda: list(folder.glob("gpcsd-*"))


def test_it_serves_its_client_alone_and_leaves_nothing(temporary, monkeypatch):
    monkeypatch.setenv("GPCSD_DATABASE_URL", "postgres://127.0.0.1:1/of-the-lab")
    monkeypatch.setenv("GPCSD_TOKEN", "of-the-lab")
    with Client.local(progress=False) as client:
        recording, _ = client.simulate(template="dipole", trials=2)
        url = client._connection.url
        for headers in [{}, {"Authorization": "Bearer of-the-lab"}]:
            assert requests.get(f"{url}/v1/recordings", headers=headers).status_code == 401
        assert len(temporary()) == 1
    assert not temporary()
    with pytest.raises(requests.ConnectionError):
        requests.get(f"{url}/healthz")
    with pytest.raises(GpcsdError, match="inside its `with` block"):
        recording.lfp()


def test_a_kept_folder_opens_again_and_needs_no_token_afterwards(tmp_path):
    with Client.local(tmp_path / "kept") as client:
        recording, _ = client.simulate(template="dipole", trials=2)
        lfp = recording.lfp()
        with pytest.raises(GpcsdError, match="did not start: gpcsd: .*kept"):
            Client.local(tmp_path / "kept")
    with Client.local(tmp_path / "kept") as client:
        assert client.recording(recording.id).lfp().equals(lfp)
    with serving(tmp_path / "kept") as url:
        assert Client(url).recording(recording.id).lfp().equals(lfp)


def test_it_lives_as_long_as_a_result_needs_it(temporary):
    recording, _ = Client.local().simulate(template="dipole", trials=2)
    gc.collect()
    assert len(recording.lfp()) == 2
    del recording, _
    gc.collect()
    assert not temporary()


def test_it_ends_with_a_python_that_is_killed(temporary):
    script = "from gpcsd_client import Client; client = Client.local(); print('ready', flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as python:
        assert python.stdout.readline() == b"ready\n" and temporary()
        python.kill()
    for _ in range(600):
        time.sleep(0.1 * bool(temporary()))
    assert not temporary()


def test_a_missing_program_is_named_with_its_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("GPCSD_BIN", str(tmp_path / "absent"))
    with pytest.raises(GpcsdError, match="absent cannot be run"):
        Client.local()
    monkeypatch.delenv("GPCSD_BIN")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(GpcsdError, match="install the wheel gpcsd-server"):
        Client.local()
