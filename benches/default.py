"""Times the default request from upload to download, on simulated neurons and real files, beside kcsd and gpcsd.

GPCSD_RECORDINGS names a folder that holds, at any depth, the four public files that docs/benchmarks.md lists.
"""

import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import peer_jobs
from harness import started
from peer_jobs import Array
from scipy.io import loadmat
from workloads import Workload, neuropixels

# For one of a peer's restarts or widths.
PATIENCE_SECONDS = 30
# gpcsd diagonalises a matrix with this many rows at every step.
MOST_PEER_SAMPLES = 10_000


@dataclass
class Recording:
    name: str
    lfp: Array
    positions_um: Array
    sampling_rate_hz: float

    def as_line(self) -> tuple[Workload, Array]:
        """For the peers, with the mean of the contacts at each depth."""
        depths_um, rows = np.unique(self.positions_um[:, -1], return_inverse=True)
        lfp = np.stack([self.lfp[:, rows == row].mean(axis=1) for row in range(len(depths_um))], axis=1)
        model = {"radius_um": 250, "domain_um": [[depths_um[0] - 200, depths_um[-1] + 200]]}
        return Workload(depths_um[:, None], model, len(lfp), lfp.shape[2], self.sampling_rate_hz), lfp


def simulated() -> Iterator[Recording]:
    """The neurons are those of the tests, so a test writes them."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["cargo", "test", "--test", "http", "--", "--ignored", "--exact", "tissue::tables::export"]
        environment = os.environ | {"TISSUE_FOLDER": folder}
        subprocess.run(command, cwd=Path(__file__).resolve().parents[1], env=environment, check=True, stdout=sys.stderr)
        for name, stem in ("a line", "line"), ("Neuropixels", "neuropixels"):
            positions_um = np.array(json.loads(Path(folder, f"{stem}.json").read_text()))
            yield Recording(f"simulated neurons, {name}", np.load(Path(folder, f"{stem}.npy")), positions_um, 1000)


def real(folder: Path) -> list[Recording]:
    def find(name: str) -> Path:
        return next(folder.rglob(name), None) or sys.exit(f"{name} is not under {folder}; see docs/benchmarks.md")

    def on_a_line(name: str, lfp: Array) -> Recording:
        return Recording(name, lfp[None], 100 * np.arange(len(lfp), dtype=np.float64)[:, None], 2000)

    def on_neuropixels(name: str, lfp: Array, rate_hz: float) -> Recording:
        return Recording(name, lfp[None], neuropixels(channels=len(lfp)).positions_um, rate_hz)

    rat = loadmat(find("sov19.mat"))
    with h5py.File(find("r06enf.mat")) as file:
        ongoing = np.asarray(file["d"], float)
    return [
        on_a_line("barrel cortex, evoked", loadmat(find("test_data.mat"))["pot1"].astype(float)),
        on_a_line("barrel cortex, ongoing", ongoing),
        # The first 60 samples hold the stimulus artefact.
        on_neuropixels("rat thalamus and cortex", 1e3 * np.vstack([rat["th"], rat["crtx"]])[:, 60:], 10_000),
        on_neuropixels("Neuropixels LF", 1e6 * np.load(find("lf_destriped.npy")).astype(float), 2500),
    ]


def ours(recording: Recording) -> tuple[float, float]:
    """Seconds and peak megabytes, on a new server."""
    with started() as service:
        start = time.perf_counter()
        recording_id = service.upload(recording.lfp, recording.positions_um, recording.sampling_rate_hz)
        service.array(service.run("predictions", recording_id=recording_id), "csd")
        return time.perf_counter() - start, service.peak_memory_mb()


def theirs(job: Callable[[], tuple[float, object]], scale: int, our_seconds: float) -> str:
    """`job` does one part in `scale` of a peer's work, and gives the time of the whole."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        # Its imports are not its work.
        pool.apply(peer_jobs.import_peers)
        try:
            taken, bound = pool.apply_async(job).get(PATIENCE_SECONDS)[0], ""
        except multiprocessing.TimeoutError:
            taken, bound = scale * PATIENCE_SECONDS, "over "
        except ValueError as error:
            # This is how gpcsd fails when no start has a finite likelihood.
            if "argmin of an empty sequence" not in str(error):
                raise
            return "that restart fails"
    return f"{bound}{taken:,.0f} s, {taken / our_seconds:,.0f}×"


def main() -> None:
    folder = os.environ.get("GPCSD_RECORDINGS") or sys.exit(__doc__)
    recordings = real(Path(folder))
    print("| recording | trials × channels × samples | time | MB | kcsd | gpcsd's fit |\n" + "|---" * 6 + "|")
    for recording in [*simulated(), *recordings]:
        times, megabytes = zip(*(ours(recording) for _ in range(7)), strict=True)
        taken, line = statistics.median(times), recording.as_line()
        kcsd = theirs(partial(peer_jobs.kcsd, *line, widths=1), peer_jobs.WIDTHS, taken)
        gpcsd = "too long a trial"
        if recording.lfp.shape[2] <= MOST_PEER_SAMPLES:
            gpcsd = theirs(partial(peer_jobs.gpcsd, *line, restarts=1, predicts=False), peer_jobs.RESTARTS, taken)
        size = " × ".join(f"{count:,}" for count in recording.lfp.shape)
        print(f"| {recording.name} | {size} | {taken:.2f} s | {max(megabytes):.0f} | {kcsd} | {gpcsd} |", flush=True)


if __name__ == "__main__":
    main()
