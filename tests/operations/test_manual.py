"""Runs the commands of docs/operations.md and docs/cluster.md, on loopback and on the test's own database, bucket and Slurm."""

import os
import re
import shlex
from pathlib import Path

import pytest

DOCS = Path(__file__).resolve().parents[2] / "docs"


def follow(page, machine, shared):
    """Gives what each command printed. `shared` stands in for what the page exports."""
    environment, printed = {}, {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)).splitlines():
        words = shlex.split(line.replace("0.0.0.0:8080", "127.0.0.1:0"))
        if words[0] == "export":
            assert {word.split("=")[0] for word in words[1:]} < shared.keys()
            environment = shared
        else:
            execute = machine.start if words[1] in ("serve", "worker") else machine.run
            printed[words[1]] = execute(words, **environment)
    return printed


def test_the_commands_of_the_operators_guide_work(machine):
    printed = follow("operations.md", machine, {})
    assert all("no faults" in printed[command] for command in ["backup", "check", "restore"])


@pytest.mark.usefixtures("cluster")
def test_a_store_moves_from_one_machine_to_a_cluster(machine, http, database_url):
    assert os.environ["AWS_ENDPOINT"].startswith("http://127.0.0.1:")
    shared = {name: value for name, value in os.environ.items() if name.startswith(("AWS_", "SLURM_CONF"))}
    shared |= {"GPCSD_DATABASE_URL": database_url, "GPCSD_ARRAY_STORE": "s3://gpcsd/manual"}
    machine.user = {}
    http.headers["Authorization"] = (
        f"Bearer {machine.run(['gpcsd', 'token', 'create', 'me', '--role', 'write']).strip()}"
    )
    url = follow("cluster.md", machine, shared)["serve"]
    job = http.post(f"{url}/v1/simulations?wait=200", json={"template": "dipole", "trials": 4}).json()
    assert job["status"] == "succeeded" and http.get(f"{url}/v1/service").json()["limits"]["has_cluster"]
