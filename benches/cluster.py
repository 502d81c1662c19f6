"""A private Slurm of one node, on loopback. Run as a script, it times what the engine adds to a job."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from harness import median_seconds, seconds, started

CONFIGURATION = """
ClusterName=gpcsd
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
MessageTimeout=4
ReturnToService=1
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=lab Nodes=node Default=YES PriorityTier=1
PartitionName=urgent Nodes=node PriorityTier=2
"""
PATH = os.environ["PATH"] + ":/usr/sbin"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.folder, self.daemons = folder, dict[str, subprocess.Popen[bytes]]()
        facts = {
            "host": socket.gethostname().split(".")[0],
            "ports": [free_port(), free_port()],
            "user": getpass.getuser(),
        }
        # Without this file, any command of Slurm would look for a controller by DNS.
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, **facts))
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)

    def start(self, daemon: str, *arguments: str) -> None:
        with (self.folder / f"{daemon}.log").open("ab") as log:
            self.daemons[daemon] = subprocess.Popen(
                [shutil.which(daemon, path=PATH) or daemon, *arguments], stdout=log, stderr=log
            )

    def stop(self, daemon: str) -> None:
        process = self.daemons.pop(daemon)
        process.terminate()
        process.wait()

    def run(self, *command: str) -> str:
        return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, timeout=60).stdout

    def run_bare_job(self) -> None:
        """`sbatch --wait` would look too seldom."""
        sign = self.folder / "sign"
        self.run("sbatch", "--output=/dev/null", "--mem=100", f"--wrap=touch {sign}")
        while not sign.exists():
            time.sleep(0.005)
        sign.unlink()

    def await_node(self) -> None:
        deadline = time.monotonic() + 60
        while self.run("sinfo", "--noheader", "--partition=lab", "--format=%t").strip() not in ("idle", "mix", "alloc"):
            if time.monotonic() > deadline:
                raise RuntimeError(
                    (self.folder / "slurmctld.log").read_text() + (self.folder / "slurmd.log").read_text()
                )
            time.sleep(0.2)


@contextmanager
def slurm() -> Iterator[Cluster]:
    """Sets SLURM_CONF for this process and those that it starts."""
    with tempfile.TemporaryDirectory() as name:
        cluster = Cluster(Path(name))
        try:
            files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
            cluster.start(
                "munged", "--foreground", "--force", *(f"--{flag}={name}/munge.{end}" for flag, end in files.items())
            )
            while not (cluster.folder / "munge.socket").exists() and cluster.daemons["munged"].poll() is None:
                time.sleep(0.05)
            cluster.start("slurmctld", "-D")
            cluster.start("slurmd", "-D", "-N", "node")
            cluster.await_node()
            yield cluster
            cluster.run("scancel", "--me")
        finally:
            for daemon in reversed([*cluster.daemons]):
                cluster.stop(daemon)


def main() -> None:
    with slurm() as cluster, tempfile.TemporaryDirectory() as arrays:
        store = ["--database-url", os.environ["TEST_DATABASE_URL"], "--array-store", arrays]
        with started(*store, "--engine", "slurm", "--workers", "0", "--slurm-cpus", "1") as service:
            lfp = np.random.default_rng(0).normal(size=(1, 8, 10))
            request = {"recording_id": service.upload(lfp, 100.0 * np.arange(8), 1000), "method": "traditional"}
            jobs = [{"kind": "prediction", "request": request}] * 50
            bare = median_seconds(cluster.run_bare_job, 9)
            alone = median_seconds(lambda: service.run("predictions", **request), 9)
            batch = seconds(lambda: service.run("batches", jobs=jobs))
    print("| Work that computes next to nothing | Seconds a job |\n|---|--:|")
    print(
        f"| Slurm alone, from `sbatch` to a first command | {bare:.2f} |\n| One job at a time | {alone:.2f} |\n| A batch of 50 | {batch / 50:.3f} |"
    )


if __name__ == "__main__":
    if "TEST_DATABASE_URL" in os.environ:
        main()
    else:
        script = Path(__file__).resolve().parents[1] / "tests/backends.sh"
        sys.exit(
            subprocess.run(
                [script, sys.executable, __file__], env=os.environ | {"PYTHON": sys.executable}, check=False
            ).returncode
        )
