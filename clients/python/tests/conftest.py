"""The tests talk to the real binary, which GPCSD_BIN names, on a loopback port."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from gpcsd_client import Client

matplotlib.use("Agg")

REPOSITORY = Path(__file__).resolve().parents[3]
BINARY = str(Path(os.environ.get("GPCSD_BIN", REPOSITORY / "target/release/gpcsd")).resolve())
UV_PER_COUNT = 0.6e6 / 512 / 1000
for setting in [name for name in os.environ if name.startswith("GPCSD_")]:
    del os.environ[setting]
os.environ["no_proxy"] = "127.0.0.1"


@contextmanager
def serving(data_dir, *flags):
    command = [BINARY, "serve", "--listen", "127.0.0.1:0", "--data-dir", data_dir, "--log", "error", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.kill()


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("data")) as url:
        yield url


@pytest.fixture(scope="session")
def client(url):
    with Client(url, progress=False) as client:
        yield client


@pytest.fixture(scope="session")
def simulated(client):
    """A recording of 4 trials, 24 channels 100 µm apart and 40 samples from -10 ms, and the job with its truth."""
    return client.simulate(template="laminar_response", trials=4, samples=40, start_ms=-10)


@pytest.fixture
def lfp(simulated):
    return simulated[0].lfp().values


@pytest.fixture(scope="session")
def rig(client, tmp_path_factory):
    """A folder with simulated trials end to end, on a probe that counts from its tip; and their true CSD."""
    folder, (recording, truth) = tmp_path_factory.mktemp("rig"), client.simulate(template="two_conditions", seed=2)
    lfp = recording.lfp().transpose("trial", "time", "channel").values.reshape(-1, 24)
    np.pad(lfp / UV_PER_COUNT, [(0, 0), (0, 1)]).round().astype("<i2").tofile(folder / "run.lf.bin")
    (folder / "run.lf.meta").write_text(
        "acqApLfSy=24,24,1\nsnsApLfSy=0,24,1\nsnsSaveChanSubset=24:48\nnSavedChans=25\ntypeThis=imec\n"
        "imDatPrb_type=0\nimAiRangeMax=0.6\nimSampRate=1000\n"
        f"~imroTbl=(0,24){''.join(f'({channel} 0 0 500 1000 1)' for channel in range(24))}\n"
        f"~snsGeomMap=(NP1000,1,0,70){''.join(f'(0:27:{2300 - 100 * channel}:1)' for channel in range(24))}\n"
    )
    rows = [f"{0.2 * trial + 0.05:.3f},{name}\n" for trial, name in enumerate(recording.conditions)]
    (folder / "stimuli.csv").write_text("time_s,condition\n" + "".join(rows))
    true = truth["csd"].assign_coords(condition=("trial", recording.conditions)).groupby("condition").mean()
    return folder, true
