"""Times live calls, appends and status reads, idle and beside other work, and the upload and download of an array."""

import asyncio
import io
import itertools
import multiprocessing
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from http.client import HTTPConnection
from multiprocessing.sharedctypes import Synchronized
from urllib.parse import urlsplit

import numpy as np
from harness import Json, Service, median_seconds, npy, seconds, started
from numpy.typing import NDArray

RANDOM = np.random.default_rng(0)
CLIENTS, POLLING_SECONDS = 64, 8.0
MODEL = {
    "lengthscales_um": [150],
    "noise_variance": 9,
    "components": [
        {"name": "slow", "kernel": "squared_exponential", "lengthscale_ms": 40, "variance": 0.3},
        {"name": "fast", "kernel": "exponential", "lengthscale_ms": 8, "variance": 0.2},
    ],
}
LAMINAR_UM = 100.0 * np.arange(24)
NEUROPIXELS_UM = np.column_stack([np.tile([27.0, 59, 11, 43], 96), 20.0 * (np.arange(384) // 2)])
# Positions, samples, calls, and what the model needs for that probe.
LIVE_CASES: list[tuple[NDArray[np.floating], int, int, Json]] = [
    (LAMINAR_UM, 500, 1000, {"radius_um": 200}),
    (NEUROPIXELS_UM, 376, 100, {"radius_um": 200, "gap_um": 10, "lengthscales_um": [150, 150]}),
]


@contextmanager
def fitting(service: Service) -> Iterator[Json]:
    """Keeps two fits running, each on every core, and gives one of them."""
    recording = service.upload(RANDOM.normal(size=(20, 24, 300)).cumsum(1).cumsum(2), LAMINAR_UM, 1000)
    request = {"recording_id": recording, "model": {"family": "separable"}, "restarts": 1000}
    jobs = [service.call("POST", "/v1/fits?wait=0.5", json=request).json() for _ in range(2)]
    yield jobs[0]
    for job in jobs:
        if service.call("GET", f"/v1/jobs/{job['id']}").json()["status"] != "running":
            raise RuntimeError("a fit did not run throughout")
        service.call("DELETE", f"/v1/jobs/{job['id']}")
    time.sleep(0.5)


def report(what: str, taken: list[float]) -> None:
    median_ms, tail_ms = 1000 * np.percentile(taken, [50, 99])
    print(f"| {what} | {len(taken):,} | {median_ms:.1f} | {tail_ms:.1f} |", flush=True)


def crowd(url: str, fit_id: str, kind: str, done: "Synchronized[int]") -> None:
    """Another person's work, over and over: a table of 26 MB to upload, or a new length of trial to factorise."""
    os.nice(10)  # They would be on another machine.
    connection, rows = HTTPConnection(urlsplit(url).netloc), io.BytesIO()
    np.savetxt(rows, RANDOM.normal(0, 50, (1000, 32)), fmt="%.3f", delimiter=",")
    for samples in itertools.count(1800):
        if kind == "upload":
            post(connection, "/v1/recordings?sampling_rate_hz=1000&spacing_um=100", rows.getvalue() * 110)
        else:
            post(connection, f"/v1/fits/{fit_id}/csd?axes=channel,time", npy(RANDOM.normal(size=(24, samples))))
        done.value += 1


@contextmanager
def crowded(service: Service, fit: Json) -> Iterator[None]:
    """Keeps two uploads and a factorisation going, each from a process of its own."""
    kinds = ["upload", "upload", "factorisation"]
    counts = [multiprocessing.Value("i", 0) for _ in kinds]
    people = [
        multiprocessing.Process(target=crowd, args=(service.url, fit["id"], *own))
        for own in zip(kinds, counts, strict=True)
    ]
    for person in people:
        person.start()
    time.sleep(1)
    yield
    were_at_work = all(person.is_alive() for person in people) and all(count.value for count in counts)
    for person in people:
        person.kill()
    if not were_at_work:
        raise RuntimeError("the other work did not go on throughout")
    time.sleep(3)


def post(connection: HTTPConnection, path: str, body: bytes) -> None:
    """With the standard library's client, which adds little time of its own."""
    connection.request("POST", path, body)
    reply = connection.getresponse()
    answer = reply.read()
    if reply.status >= 300:
        raise RuntimeError(answer)


def calls(service: Service, path: str, trial: bytes, count: int) -> list[float]:
    """The first call warms the server, and is not counted."""
    connection, taken = HTTPConnection(urlsplit(service.url).netloc), []
    for _ in range(count + 1):
        time.sleep(0.01)
        taken.append(seconds(lambda: post(connection, f"{path}?axes=channel,time", trial)))
    return taken[1:]


async def poll(service: Service, job: Json, pause_seconds: float) -> list[float]:
    address, taken, end = urlsplit(service.url), [], time.perf_counter() + POLLING_SECONDS

    async def client() -> None:
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        while time.perf_counter() < end:
            await asyncio.sleep(RANDOM.uniform(0, 2 * pause_seconds))
            start = time.perf_counter()
            writer.write(f"GET /v1/jobs/{job['id']} HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(head.split(b"content-length: ")[1].split()[0]))
            taken.append(time.perf_counter() - start)
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(body)
        writer.close()

    await asyncio.gather(*(client() for _ in range(CLIENTS)))
    return taken


def main() -> None:
    print("| Request | Count | Median, ms | 99th percentile, ms |\n|---|--:|--:|--:|")
    with started() as service:
        service.is_watched = False
        for positions_um, samples, count, forward in LIVE_CASES:
            lfp = RANDOM.normal(size=(2, len(positions_um), samples))
            recording_id = service.upload(lfp, positions_um, 1000)
            fit = service.run("fits", recording_id=recording_id, model=MODEL | forward)
            paths = {"Live CSD": f"/v1/fits/{fit['id']}/csd"}
            loads: dict[str, AbstractContextManager[object]] = {
                "idle": nullcontext(),
                "two fits running": fitting(service),
            }
            if len(positions_um) == len(LAMINAR_UM):
                paths["Append"] = f"/v1/recordings/{recording_id}/trials"
                loads["two uploads and a factorisation"] = crowded(service, fit)
            for load, going_on in loads.items():
                with going_on:
                    for name, path in paths.items():
                        report(
                            f"{name}, {len(positions_um)} × {samples}, {load}", calls(service, path, npy(lfp[0]), count)
                        )
        with fitting(service) as job:
            for pace, pause_seconds in [("ten a second each", 0.1), ("without pause", 0.0)]:
                taken = asyncio.run(poll(service, job, pause_seconds))
                report(f"Status, {CLIENTS} clients, {pace}, two fits running", taken)

    with started() as service:
        file = npy(RANDOM.normal(size=(2509, 24, 100)))
        path = "/v1/recordings?sampling_rate_hz=1000&spacing_um=100&axes=trial,channel,time"
        upload_seconds = median_seconds(lambda: service.call("POST", path, data=file))
        path = f"/v1/recordings/{service.call('POST', path, data=file).json()['id']}/arrays/lfp"
        download_seconds = median_seconds(lambda: service.call("GET", path, stream=True).raw.read())
        print(
            f"\n{len(file) / 1e6:.0f} MB of npy go up in {upload_seconds:.2f} s and come down in "
            f"{download_seconds:.2f} s, with all processes at {service.peak_memory_mb():.0f} MB."
        )


if __name__ == "__main__":
    main()
