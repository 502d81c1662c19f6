"""Times jobs over HTTP beside packages from PyPI. It takes ten to twenty minutes, nearly all of it theirs."""

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import peer_jobs
from harness import Json, Service, peak_memory_mb, started
from peer_jobs import BAND_HZ, NODES, RATE_HZ, RESTARTS, Array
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


def torus_graph() -> None:
    steps = np.random.default_rng(0).vonmises(0, 1.5 * (np.arange(NODES) % (NODES // 2) > 0), (TRIALS, NODES))
    phases = np.angle(np.exp(1j * steps.cumsum(axis=1)))
    groups = ["lateral"] * (NODES // 2) + ["medial"] * (NODES // 2)

    def ours(service: Service, **options: int) -> tuple[float, Array]:
        request = {
            "phases_rad": phases.tolist(),
            "groups": groups,
            "torus_graph": {"submodel": "differences", **options},
        }
        taken, job = timed(service, "couplings", request)
        graph = job["result"]["slices"][0]
        return taken, np.array([test["wald_statistic"] for test in graph["edges"] + graph["groups"]])

    compare(f"torus graph, {TRIALS:,} × {NODES}", "scipy", ours, partial(peer_jobs.torus_graph, phases))
    print(
        f"\nWith 1,000 bootstrap refits, that torus graph takes {run_ours(partial(ours, bootstrap=1000)).seconds:.0f} s."
    )


if __name__ == "__main__":
    print("| job, trials × channels × samples | peer | time: ours, peer's | ratio | MB: ours, peer's | error |")
    print("|---" * 6 + "|")
    gaussian_process(laminar(), peer_restarts=5, predicts=True)
    gaussian_process(laminar(TRIALS), peer_restarts=2, predicts=True)
    gaussian_process(neuropixels(), peer_restarts=2, predicts=False)
    kernel_csd(laminar())
    locking()
    torus_graph()
