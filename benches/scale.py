"""Times the main job over HTTP as recordings grow: `python benches/scale.py growth|output|large`."""

import os
import sys
from functools import partial
from unittest import mock

import numpy as np
from harness import seconds, started
from numpy.typing import NDArray
from workloads import Workload, laminar, neuropixels


def draw(workload: Workload) -> NDArray[np.float32]:
    return workload.draw()[0].astype(np.float32)


def measure(workload: Workload, lfp: NDArray[np.float32], family: str | None) -> list[float]:
    """Seconds to fit and to predict on a new server, and its peak megabytes."""
    with started() as service:
        recording_id, fits = workload.upload(service, lfp), []
        model = workload.unfitted(family) if family else {}
        fitting = seconds(lambda: fits.append(service.run("fits", recording_id=recording_id, model=model)))
        predicting = seconds(lambda: service.run("predictions", fit_id=fits[0]["id"], outputs=["csd"]))
        return [fitting, predicting, service.peak_memory_mb()]


def growth() -> None:
    print("| case | trials × channels × samples | fit | prediction | time over the first row's | memory |")
    print("|---" * 6 + "|")
    cases = {
        "base": laminar(250),
        "one core": laminar(250),
        "ten times the trials": laminar(2500),
        "ten times the samples": laminar(250, samples=1000),
        "ten times the channels": laminar(250, channels=240),
    }
    lfps = {name: draw(workload) for name, workload in cases.items()}

    def run(name: str) -> list[float]:
        with mock.patch.dict(os.environ, {"RAYON_NUM_THREADS": "1"} if name == "one core" else {}):
            return measure(cases[name], lfps[name], "separable")

    # The cases take turns, since a shared machine's speed drifts.
    rounds = np.array([[run(name) for name in cases] for _ in range(7)])
    totals = rounds[..., 0] + rounds[..., 1]
    figures = zip(cases, np.median(rounds, axis=0), np.median(totals / totals[:, :1], axis=0), strict=True)
    for name, (fitting, predicting, megabytes), ratio in figures:
        print(
            f"| {name} | {cases[name].size} | {fitting:.2f} s | {predicting:.2f} s | {ratio:.1f}× | {megabytes:.0f} MB |"
        )


def output() -> None:
    print("| positions | size of the CSD | prediction | memory |\n" + "|---" * 4 + "|")
    workload = laminar(1000)
    lfp = draw(workload)
    for count in 24, 240, 1200:
        with started() as service:
            request = {
                "recording_id": workload.upload(service, lfp),
                "model": workload.model,
                "positions_um": np.linspace(0, 2300, count).tolist(),
            }
            taken = seconds(partial(service.run, "predictions", **request))
            megabytes = 8e-6 * workload.trials * count * workload.samples
            print(
                f"| {count:,} | {megabytes:,.0f} MB | {taken:.2f} s | {service.peak_memory_mb():.0f} MB |", flush=True
            )


def large() -> None:
    print("| trials × channels × samples | default: fit, prediction | memory | separable: fit, prediction | memory |")
    print("|---" * 5 + "|")
    cases = neuropixels(channels=384), laminar(1, 32, 150_000), laminar(1, 32, 600_000), neuropixels(1, 384, 150_000)
    for workload in cases:
        lfp, cells = draw(workload), [workload.size]
        for family in None, "separable":
            fitting, predicting, megabytes = measure(workload, lfp, family)
            cells += [f"{fitting:.1f} s, {predicting:.1f} s", f"{megabytes:.0f} MB"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    {"growth": growth, "output": output, "large": large}[sys.argv[1]]()
