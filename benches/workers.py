"""Times batches of jobs that compute next to nothing, which leaves the cost of the queue and the store.

It runs itself under tests/backends.sh, which starts PostgreSQL.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import BINARY, Service, started

JOBS = 600


def report(name: str, service: Service) -> None:
    lfp = np.random.default_rng(0).normal(size=(1, 8, 10))
    request = {"recording_id": service.upload(lfp, 100.0 * np.arange(8), 1000), "method": "traditional"}
    jobs = [{"kind": "prediction", "request": request}] * JOBS
    batch = service.call("POST", "/v1/batches", json={"jobs": jobs}).json()
    start = time.perf_counter()
    counts = service.call("GET", f"/v1/batches/{batch['id']}?wait=120").json()["counts"]
    seconds = (time.perf_counter() - start) / (JOBS - batch["counts"]["succeeded"])
    if counts["succeeded"] != JOBS:
        raise RuntimeError(counts)
    print(f"| {name} | {1000 * seconds:.1f} | {1 / seconds:.0f} |", flush=True)


def main() -> None:
    if "TEST_DATABASE_URL" not in os.environ:
        this = Path(__file__).resolve()
        script = str(this.parent.parent / "tests/backends.sh")
        os.execve(script, [script, sys.executable, str(this)], os.environ | {"PYTHON": sys.executable})
    print("| Queue | ms a job | Jobs a second |\n|---|--:|--:|")
    with started("--workers", "1") as service:
        report("SQLite, one job at a time", service)
    with tempfile.TemporaryDirectory() as folder:
        shared = ["--database-url", os.environ["TEST_DATABASE_URL"], "--array-store", f"{folder}/arrays"]
        workers: list[subprocess.Popen[bytes]] = []
        with started("--workers", "0", *shared) as service:
            try:
                for count in [1, 3, 24]:
                    while len(workers) < count:
                        own = ["--workers", "1", "--log", "warn", "--data-dir", f"{folder}/{len(workers)}"]
                        workers.append(subprocess.Popen([BINARY, "worker", *shared, *own], stdout=subprocess.PIPE))
                        assert workers[-1].stdout is not None
                        workers[-1].stdout.readline()
                    report(f"PostgreSQL, {count} worker{'s' * (count > 1)}", service)
            finally:
                for worker in workers:
                    worker.kill()
                    worker.wait()


if __name__ == "__main__":
    main()
