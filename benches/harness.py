"""Starts the binary on a loopback port with an empty data folder, and talks to it.

GPCSD_BIN names the binary; the default is the release build.
"""

import io
import os
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import requests
from numpy.typing import ArrayLike, NDArray

Json = dict[str, Any]

BINARY = os.environ.get("GPCSD_BIN", str(Path(__file__).resolve().parent.parent / "target/release/gpcsd"))


def npy(array: ArrayLike) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    return statistics.median(seconds(work) for _ in range(repeats))


def peak_memory_mb(process_id: int) -> float:
    """A process's greatest resident size so far. It needs Linux."""
    status = Path(f"/proc/{process_id}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


class Service:
    def __init__(self, data_dir: Path, flags: Sequence[str] = ()) -> None:
        command = [BINARY, "serve", "--listen", "127.0.0.1:0", "--data-dir", str(data_dir), "--log", "warn", *flags]
        self.data_dir = data_dir
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert self.process.stdout is not None
        line = self.process.stdout.readline()
        if not line:
            raise RuntimeError("the service did not start")
        self.url = line.split()[-1]
        self.http = requests.Session()
        self.http.trust_env = False
        self._most_mb = 0.0
        self.is_watched = True
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        """A runner that needed much is replaced when its task ends, so it has to be seen before that."""
        while self.is_watched and self.process.poll() is None:
            self.peak_memory_mb()
            time.sleep(0.02)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def call(self, method: str, path: str, **options: Any) -> requests.Response:
        reply = self.http.request(method, self.url + path, timeout=3700, **options)
        if not reply.ok:
            raise RuntimeError(f"{method} {path}: {reply.status_code} {reply.text[:500]}")
        return reply

    def probe(self, positions_um: ArrayLike) -> str:
        body = {"positions_um": np.asarray(positions_um).tolist()}
        return str(self.call("POST", "/v1/probes", json=body).json()["id"])

    def upload(self, lfp: ArrayLike, positions_um: ArrayLike, sampling_rate_hz: float, **params: Any) -> str:
        """Stores (trial, channel, time) in µV, and gives the recording's id."""
        params |= {"probe_id": self.probe(positions_um), "sampling_rate_hz": sampling_rate_hz}
        reply = self.call("POST", "/v1/recordings", params={"axes": "trial,channel,time"} | params, data=npy(lfp))
        return str(reply.json()["id"])

    def run(self, route: str, **request: Any) -> Json:
        """Posts a job to a route such as "fits", and gives it once it has succeeded."""
        job: Json = self.call("POST", f"/v1/{route}", params={"wait": 3600}, json=request).json()
        if job["status"] != "succeeded":
            raise RuntimeError(f"{route}: {job['status']}: {job['error']}")
        return job

    def array(self, job: Json, name: str, **params: Any) -> NDArray[np.float64]:
        return self._download(f"/v1/jobs/{job['id']}/arrays/{name}", params)

    def lfp(self, recording_id: str, **params: Any) -> NDArray[np.float64]:
        return self._download(f"/v1/recordings/{recording_id}/arrays/lfp", params)

    def _download(self, path: str, params: Json) -> NDArray[np.float64]:
        return np.asarray(np.load(io.BytesIO(self.call("GET", path, params=params).content)))

    def peak_memory_mb(self) -> float:
        """The greatest sum so far of the peaks of the server and its runners. Each counts the pages that they share."""
        with suppress(OSError, IndexError):
            lists = Path(f"/proc/{self.process.pid}/task").glob("*/children")
            runners = [int(child) for children in lists for child in children.read_text().split()]
            self._most_mb = max(self._most_mb, sum(map(peak_memory_mb, [self.process.pid, *runners])))
        return self._most_mb


@contextmanager
def started(*flags: str) -> Iterator[Service]:
    """A server with these extra flags, which is gone afterwards with all its data."""
    with tempfile.TemporaryDirectory() as data_dir:
        service = Service(Path(data_dir), flags)
        try:
            yield service
        finally:
            service.kill()
