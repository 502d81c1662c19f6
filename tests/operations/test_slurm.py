"""`--engine slurm` on a real Slurm of one node with two cores."""

import json
import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from harness import BINARY, Service

LFP = np.random.default_rng(0).normal(0, 50, (4, 12, 100))
SECRET = "hunter2"


@pytest.fixture
def serve(cluster, database_url, tmp_path, monkeypatch):
    """Starts a server, in place of the one before. Slurm's commands are logged, and `squeue` goes through the sed script `edits`."""
    (tmp_path / "edits").touch()
    for command, ending in {"sbatch": "", "scancel": "", "squeue": f" | sed -f {tmp_path}/edits"}.items():
        script = f'#!/bin/bash\nset -o pipefail\necho {command} "$@" >>{tmp_path}/calls\n{shutil.which(command)} "$@"{ending}\n'
        (tmp_path / command).write_text(script)
        (tmp_path / command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("GPCSD_DATABASE_URL", database_url.replace("gpcsd@", f"gpcsd:{SECRET}@"))
    servers = []

    def start(*flags, workers=0, arrays=tmp_path / "arrays"):
        if servers:
            servers[-1].kill()
        usual = [
            "--engine=slurm",
            "--slurm-cpus=1",
            "--slurm-poll-seconds=1",
            f"--array-store={arrays}",
            f"--workers={workers}",
        ]
        servers.append(Service(tmp_path / "data", [*usual, *flags]))
        return servers[-1]

    yield start
    servers[-1].kill()
    cluster.run("scancel", "--me")
    eventually(lambda: not cluster.run("squeue", "--noheader"))


def eventually(look):
    deadline = time.monotonic() + 120
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def awaited(service, job, holds):
    return eventually(lambda: holds(now := service.call("GET", f"/v1/jobs/{job['id']}").json()) and now)


def running(service, job, after=None):
    """The id of its Slurm job, once it runs in another than `after`."""
    return awaited(
        service, job, lambda now: now["status"] == "running" and now["slurm"] and now["slurm"]["id"] != after
    )["slurm"]["id"]


def ended(service, job):
    return service.call("GET", f"/v1/jobs/{job['id']}?wait=120").json()


def quick(service):
    return {"recording_id": service.upload(LFP, 100 * np.arange(12), 1000), "method": "traditional"}


def long_fit(service, restarts=1000):
    return {"recording_id": quick(service)["recording_id"], "model": {"family": "separable"}, "restarts": restarts}


def post(service, route, request):
    return service.call("POST", f"/v1/{route}", json=request).json()


def submissions(tmp_path):
    return [line for line in (tmp_path / "calls").read_text().splitlines() if line.startswith("sbatch --nodes")]


def test_a_batch_of_50_finishes_with_a_job_killed_and_the_server_restarted(serve, cluster, tmp_path):
    service = serve("--slurm-partition=lab", "--slurm-option=--comment=two words")
    request = quick(service)
    jobs = [{"kind": "fit", "request": long_fit(service, 20)}] + [{"kind": "prediction", "request": request}] * 49
    batch = post(service, "batches", {"name": "$(touch pwned); `id`", "jobs": jobs})
    first = {"id": batch["job_ids"][0]}
    victim = running(service, first)
    shown = cluster.run("scontrol", "show", "job", victim)
    cluster.run("scancel", "--full", "--signal=KILL", victim)
    service = serve()
    assert service.call("GET", f"/v1/batches/{batch['id']}?wait=200").json()["counts"]["succeeded"] == 50
    done = [ended(service, {"id": job_id}) for job_id in batch["job_ids"]]
    assert [job["attempts"] for job in done] == [2] + [1] * 49 and done[0]["slurm"]["id"] != victim
    curvature = np.diff(LFP, 2, axis=1)
    assert all(np.allclose(service.array(job, "csd"), -0.03 * curvature) for job in done[1:])
    assert (
        len({job["slurm"]["id"] for job in done}) < 10
        and "--array=1-8" in submissions(tmp_path)[0]
        and len(submissions(tmp_path)) < 3
    )
    assert all(
        words in shown for words in ["Comment=two words", "TimeLimit=06:03:00", "CPUs/Task=1", "MinMemoryNode=2"]
    )
    assert not any(words in shown + (tmp_path / "calls").read_text() for words in [SECRET, "pwned"])
    eventually(lambda: not cluster.run("squeue", "--noheader"))


def test_a_pending_job_says_why_is_submitted_once_and_is_withdrawn_when_cancelled(serve, cluster, tmp_path):
    service = serve("--slurm-option=--hold")
    job = post(service, "predictions", quick(service))
    place = awaited(service, job, lambda now: now["slurm"] and now["slurm"]["reason"] == "JobHeldUser")["slurm"]
    service = serve("--slurm-option=--hold")
    other = post(service, "predictions", quick(service))
    other_id = awaited(service, other, lambda now: now["slurm"])["slurm"]["id"]
    service.call("POST", f"/v1/jobs/{other['id']}/cancel")
    eventually(lambda: other_id not in cluster.run("squeue", "--noheader", "--format=%i").split())
    events = service.call("GET", f"/v1/jobs/{job['id']}/events", stream=True)
    cluster.run("scontrol", "release", place["id"])
    told = [json.loads(line[6:]) for line in events.iter_lines() if line.startswith(b"data: ")]
    assert (told[0]["slurm"], told[-1]["slurm"], told[-1]["status"]) == (place, place | {"reason": None}, "succeeded")
    assert len(submissions(tmp_path)) == 2


def test_short_jobs_stay_and_a_long_one_moves_shows_progress_and_can_be_cancelled(serve, cluster):
    assert os.environ["AWS_ENDPOINT"].startswith("http://127.0.0.1:")
    service = serve("--slurm-after-seconds=3", workers=1, arrays="s3://gpcsd/slurm")
    assert service.run("predictions", **quick(service))["slurm"] is None
    job = post(service, "fits", long_fit(service))
    running(service, job)
    assert awaited(service, job, lambda now: now["progress"]["fraction"] > 0)["attempts"] == 1
    service.call("POST", f"/v1/jobs/{job['id']}/cancel")
    eventually(lambda: not cluster.run("squeue", "--noheader"))


def test_preemption_a_lost_node_and_lack_of_memory_are_retried_and_a_time_out_is_an_error(serve, cluster, tmp_path):
    service = serve()
    job = post(service, "fits", long_fit(service))
    slurm_id = running(service, job)
    cluster.run("sbatch", "--partition=urgent", "--cpus-per-task=2", "--mem=100", "--output=/dev/null", "--wrap=true")
    slurm_id = running(service, job, slurm_id)
    assert awaited(service, job, bool)["attempts"] == 1
    cluster.run("scontrol", "update", "NodeName=node", "State=DOWN", "Reason=test")
    awaited(service, job, lambda now: now["status"] == "queued" and now["slurm"]["id"] != slurm_id)
    cluster.run("scontrol", "update", "NodeName=node", "State=RESUME")
    slurm_id = running(service, job, slurm_id)
    assert awaited(service, job, bool)["attempts"] == 2

    # Slurm tells of memory only with cgroups, and of time only after a minute, so these two ends are put in its mouth.
    def end_as(state):
        (tmp_path / "edits").write_text(f"s/^{slurm_id}|CANCELLED/{slurm_id}|{state}/")
        cluster.run("scancel", slurm_id)

    end_as("OUT_OF_MEMORY")
    slurm_id = running(service, job, slurm_id)
    megabytes = [int(line.split("--mem=")[1].split()[0]) for line in submissions(tmp_path)]
    assert megabytes[-1] > megabytes[0] + 100
    end_as("TIMEOUT")
    assert ended(service, job)["error"]["code"] == "time_limit"


def test_a_refusal_and_nodes_that_cannot_start_are_errors_and_a_silent_controller_is_waited_for(serve, cluster):
    for flag, words in [
        ("--slurm-partition=none", "invalid partition"),
        ("--slurm-program=/no/gpcsd", "nodes can run /no/gpcsd"),
    ]:
        service = serve(flag, "--max-attempts=2")
        assert words in ended(service, post(service, "predictions", quick(service)))["error"]["detail"]
    service = serve()
    cluster.stop("slurmctld")
    job = post(service, "predictions", quick(service))
    awaited(service, job, lambda now: now["slurm"] and "Unable to contact" in now["slurm"]["reason"])
    cluster.start("slurmctld", "-D")
    assert ended(service, job)["status"] == "succeeded"


def test_the_engine_says_what_it_needs(tmp_path):
    said = subprocess.run(
        [BINARY, "serve", "--engine=slurm", f"--data-dir={tmp_path}"], capture_output=True, text=True, check=False
    )
    assert said.returncode == 1 and "needs PostgreSQL and an array store" in said.stderr
