"""Times a contrast beside mne, and an average of 50 sessions. With `rates`, prints a contrast's error rates."""

import multiprocessing
import os
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from harness import median_seconds, peak_memory_mb, started
from numpy.typing import NDArray
from scipy import ndimage, stats

TRIALS, POSITIONS, SAMPLES, PERMUTATIONS, SESSIONS = 200, 192, 250, 1000, 50
THRESHOLD = float(stats.t.ppf(0.975, TRIALS - 2))
DEPTHS_UM = 20.0 * np.arange(POSITIONS)


def groups() -> list[NDArray[np.float64]]:
    """Two halves of smooth noise, with a patch that differs."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 300, (TRIALS, POSITIONS, SAMPLES)), (0, 2, 3))
    noise[: TRIALS // 2, 80:100, 100:130] += 20
    return [noise[: TRIALS // 2], noise[TRIALS // 2 :]]


def our_contrast() -> tuple[float, float, float]:
    """Its seconds, its megabytes, and the mass of its largest cluster."""
    with started() as service:
        a, b = ({"recording_id": service.upload(group, DEPTHS_UM, 1000)} for group in groups())
        start = time.perf_counter()
        job = service.run("contrasts", a=a, b=b, permutations=PERMUTATIONS, threshold=THRESHOLD)
        return time.perf_counter() - start, service.peak_memory_mb(), job["result"]["clusters"][0]["mass"]


def their_contrast() -> tuple[float, float, float]:
    """The same of mne, which may use both cores. Its memory is that of its main process alone."""
    import mne

    data, welch = groups(), partial(mne.stats.ttest_ind_no_p, equal_var=False)
    start = time.perf_counter()
    t, clusters, *_ = mne.stats.permutation_cluster_test(
        data, THRESHOLD, PERMUTATIONS, stat_fun=welch, n_jobs=2, buffer_size=None, out_type="mask", verbose="error"
    )
    return time.perf_counter() - start, peak_memory_mb(os.getpid()), max((t[mask].sum() for mask in clusters), key=abs)


def average() -> tuple[float, float]:
    with started() as service:
        sessions = []
        for session, trials in enumerate(np.array_split(np.concatenate(groups()), SESSIONS)):
            recording_id = service.upload(trials, DEPTHS_UM, 1000)
            prediction = service.run("predictions", recording_id=recording_id, method="icsd")
            sessions.append({"prediction_id": prediction["id"], "anchor_um": 1500 + 13 * session})
        return median_seconds(lambda: service.run("averages", sessions=sessions)), service.peak_memory_mb()


def main() -> None:
    runs = [our_contrast() for _ in range(2)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        their_seconds, their_mb, their_mass = pool.submit(their_contrast).result()
    times, megabytes, masses = zip(*runs, *(our_contrast() for _ in range(3)), strict=True)
    assert np.allclose(masses, their_mass), (masses, their_mass)
    taken, size = statistics.median(times), f"{POSITIONS} positions × {SAMPLES} samples"
    print("| job | time | memory | mne |\n|---|---|---|---|")
    print(
        f"| contrast of {TRIALS} trials × {size}, {PERMUTATIONS:,} permutations | {taken:.1f} s | {max(megabytes):.0f} MB "
        f"| {their_seconds:.0f} s, which is {their_seconds / taken:.0f}×; {their_mb:.0f} MB |"
    )
    print("| average of {} sessions × {} | {:.2f} s | {:.0f} MB | |".format(SESSIONS, size, *average()))


def rates() -> None:
    test = ["cargo", "test", "--lib", "--", "--ignored", "--nocapture", "contrast_error_rates"]
    run = subprocess.run(test, cwd=Path(__file__).parents[1], check=True, stdout=subprocess.PIPE, encoding="utf-8")
    print("| trials | no difference | 3 standard errors | 4 |\n|---|--:|--:|--:|")
    print("\n".join(line for line in run.stdout.splitlines() if line.startswith("|")))


if __name__ == "__main__":
    rates() if sys.argv[1:] == ["rates"] else main()
