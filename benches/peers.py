"""Times jobs over HTTP beside packages from PyPI. It takes ten to twenty minutes, or with `rhythms` about four."""

import json
import multiprocessing
import os
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import peer_jobs
from harness import Json, Service, npy, peak_memory_mb, seconds, started
from numpy.typing import NDArray
from peer_jobs import BAND_HZ, CYCLES, FREQUENCIES_HZ, NODES, RATE_HZ, RESTARTS, Array
from workloads import Workload, laminar, neuropixels

Job = Callable[[], tuple[float, Array | None]]
ServiceJob = Callable[[Service], tuple[float, Array]]
TRIALS = 2509


@dataclass
class Run:
    seconds: float
    result: Array | None
    megabytes: float


def run_ours(job: ServiceJob) -> Run:
    with started() as service:
        return Run(*job(service), service.peak_memory_mb())


def run_peer(job: Job) -> Run:
    return Run(*job(), peak_memory_mb(os.getpid()))


def compare(task: str, peer: str, our_job: ServiceJob, peer_job: Job, truth: Array | None = None) -> None:
    """Prints a row. Ours runs both before and after the peer, since a shared machine's speed drifts."""
    runs = [run_ours(our_job) for _ in range(3)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        theirs = pool.submit(run_peer, peer_job).result()
    runs += [run_ours(our_job) for _ in range(4)]
    taken, megabytes = statistics.median(run.seconds for run in runs), max(run.megabytes for run in runs)
    ours, ratio = runs[0].result, theirs.seconds / taken
    if truth is None:
        assert ours is not None and theirs.result is not None
        accuracy = f"agree to {np.abs(ours - theirs.result).max() / np.abs(ours).max():.0e}"
    else:
        accuracy = f"{error(ours, truth)}, {error(theirs.result, truth)}"
    print(
        f"| {task} | {peer} | {taken:.2f} s, {rounded(theirs.seconds)} s | {rounded(ratio)}× "
        f"| {megabytes:,.0f}, {theirs.megabytes:,.0f} | {accuracy} |",
        flush=True,
    )


def rounded(value: float) -> str:
    return f"{value:,.{int(value < 20)}f}"


def error(csd: Array | None, truth: Array) -> str:
    """The squared error as a share of the truth's variance, at the best scale, since gpcsd's unit is arbitrary."""
    return "not run" if csd is None else f"{1 - np.corrcoef(csd.ravel(), truth.ravel())[0, 1] ** 2:.4f}"


def timed(service: Service, route: str, request: Json) -> tuple[float, Json]:
    start = time.perf_counter()
    job = service.run(route, **request)
    return time.perf_counter() - start, job


def gaussian_process(workload: Workload, peer_restarts: int, predicts: bool) -> None:
    lfp, truth = workload.draw()

    def ours(service: Service) -> tuple[float, Array]:
        request = {"recording_id": workload.upload(service, lfp), "model": workload.unfitted("separable")}
        fitting, fit = timed(service, "fits", request | {"restarts": RESTARTS})
        predicting, prediction = timed(service, "predictions", {"fit_id": fit["id"], "outputs": ["csd"]})
        return fitting + predicting * predicts, service.array(prediction, "csd")

    task = f"{'fit and CSD' if predicts else 'fit'}, {workload.size}"
    compare(task, "gpcsd", ours, partial(peer_jobs.gpcsd, workload, lfp, peer_restarts, predicts), truth)


def kernel_csd(workload: Workload) -> None:
    lfp, truth = workload.draw()

    def ours(service: Service) -> tuple[float, Array]:
        request = {"method": "kcsd", "settings": {"radius_um": workload.model["radius_um"]}, "outputs": ["csd"]}
        taken, job = timed(service, "predictions", {"recording_id": workload.upload(service, lfp), **request})
        return taken, service.array(job, "csd")

    compare(f"cross-validated kCSD, {workload.size}", "kcsd", ours, partial(peer_jobs.kcsd, workload, lfp), truth)


def locking() -> None:
    lfp = np.random.default_rng(0).standard_normal((TRIALS, NODES, 1000), np.float32)

    def ours(service: Service) -> tuple[float, Array]:
        source = {"recording_id": service.upload(lfp, 100 * np.arange(NODES), RATE_HZ)}
        taken, job = timed(service, "couplings", {"sources": [source], "band_hz": BAND_HZ, "times_ms": [500]})
        return taken, service.array(job, "plv")[..., 0]

    task = f"filtering and PLV, {TRIALS:,} × {NODES} × 1,000"
    compare(task, "scipy", ours, partial(peer_jobs.locking, lfp, 500))


def growth(route: str, lfp: NDArray[np.float32], request: Callable[[Json], Json]) -> str:
    """The memory of a job on four times these trials."""

    def job(service: Service) -> tuple[float, Array]:
        recording_id = service.upload(lfp, 100 * np.arange(lfp.shape[1]), RATE_HZ)
        for _ in range(3):
            service.call("POST", f"/v1/recordings/{recording_id}/trials?axes=trial,channel,time", data=npy(lfp))
        return timed(service, route, request({"recording_id": recording_id}))[0], np.zeros(0)

    return f"{run_ours(job).megabytes:.0f} MB"


def spectrogram() -> str:
    lfp = np.random.default_rng(0).standard_normal((200, 64, 1000), np.float32)

    def request(source: Json) -> Json:
        return {"source": source, "frequencies_hz": [*FREQUENCIES_HZ], "cycles": CYCLES, "times_ms": [*range(1000)]}

    def ours(service: Service) -> tuple[float, Array]:
        source = {"recording_id": service.upload(lfp, 100 * np.arange(64), RATE_HZ)}
        taken, job = timed(service, "spectrograms", request(source))
        return taken, service.array(job, "phase_locking")

    compare("spectrograms, 200 × 64 × 1,000, 40 frequencies", "mne", ours, partial(peer_jobs.spectrogram, lfp))
    return growth("spectrograms", lfp, request)


def coherence() -> str:
    rng = np.random.default_rng(0)
    lfp = rng.standard_normal((500, NODES, 1000), np.float32) + rng.standard_normal((500, 1, 1000), np.float32)

    def ours(service: Service) -> tuple[float, Array]:
        source = {"recording_id": service.upload(lfp, 100 * np.arange(NODES), RATE_HZ)}
        taken, job = timed(service, "coherences", {"sources": [source]})
        return taken, service.array(job, "coherence")[np.tril_indices(NODES, -1)][:, 5:]

    compare(f"coherence, 500 × {NODES} × 1,000", "mne-connectivity", ours, partial(peer_jobs.coherence, lfp))
    return growth("coherences", lfp, lambda source: {"sources": [source]})


def torus_graph() -> None:
    steps = np.random.default_rng(0).vonmises(0, 1.5 * (np.arange(NODES) % (NODES // 2) > 0), (TRIALS, NODES))
    phases = np.angle(np.exp(1j * steps.cumsum(axis=1)))
    groups = ["lateral"] * (NODES // 2) + ["medial"] * (NODES // 2)

    def post(service: Service, **request: object) -> tuple[float, Json]:
        # Python takes a fifth of a second to write these phases as JSON and to read them back, which is not the job's.
        body = json.dumps({"phases_rad": phases.tolist(), **request})
        start = time.perf_counter()
        reply = service.call("POST", "/v1/couplings?wait=3600", data=body)
        return time.perf_counter() - start, reply.json()["result"]["slices"][0]

    def ours(service: Service, **options: int) -> tuple[float, Array]:
        taken, graph = post(service, groups=groups, torus_graph={"submodel": "differences", **options})
        return taken, np.array([test["wald_statistic"] for test in graph["edges"] + graph["groups"]])

    def in_turn(service: Service) -> list[float]:
        bare, edges = post(service)[0], post(service, torus_graph={"submodel": "differences"})[0]
        theirs = seconds(lambda: peer_jobs.dense_wald_statistics(phases, has_groups=False))
        # The threads of its BLAS spin for a moment.
        time.sleep(0.3)
        return [bare, edges - bare, theirs]

    compare(f"torus graph, {TRIALS:,} × {NODES}", "scipy", ours, partial(peer_jobs.torus_graph, phases))
    with started() as service:
        bare, own, theirs = np.median([in_turn(service) for _ in range(7)], axis=0)
    print(
        f"\nThe request for that graph takes {bare:.2f} s without one. The fit and the tests of edges add {own:.2f} s, where\n"
        f"scipy's take {theirs:.2f} s, which is {theirs / own:.1f}×; the rest is the two tests of the groups. With 1,000 "
        f"bootstrap refits it\ntakes {run_ours(partial(ours, bootstrap=1000)).seconds:.0f} s."
    )


if __name__ == "__main__":
    print("| job, trials × channels × samples | peer | time: ours, peer's | ratio | MB: ours, peer's | error |")
    print("|---" * 6 + "|")
    if sys.argv[1:] == ["rhythms"]:
        locking()
        megabytes = spectrogram(), coherence()
        torus_graph()
        print("With four times the trials, the spectrograms take {} and the coherence {}.".format(*megabytes))
    else:
        gaussian_process(laminar(), peer_restarts=5, predicts=True)
        gaussian_process(laminar(TRIALS), peer_restarts=2, predicts=True)
        gaussian_process(neuropixels(), peer_restarts=2, predicts=False)
        kernel_csd(laminar())
