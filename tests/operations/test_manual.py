"""Runs the commands of docs/operations.md, on loopback and on the test's own database and bucket."""

import os
import re
import shlex
from pathlib import Path

MANUAL = Path(__file__).resolve().parents[2] / "docs/operations.md"


def test_the_commands_of_the_operators_guide_work(machine, http, database_url):
    environment, printed = {}, {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", MANUAL.read_text(), re.DOTALL)).splitlines():
        words = shlex.split(line.replace("0.0.0.0:8080", "127.0.0.1:0"))
        if words[0] == "export":
            assert os.environ["AWS_ENDPOINT"].startswith("http://127.0.0.1:")
            own = {"GPCSD_DATABASE_URL": database_url, "GPCSD_ARRAY_STORE": "s3://gpcsd/manual"}
            assert {word.split("=")[0] for word in words[1:]} == own.keys()
            environment = own | {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
        else:
            execute = machine.start if words[1] in ("serve", "worker") else machine.run
            printed[words[1]] = execute(words, **environment)
    assert all("no faults" in printed[command] for command in ["backup", "check", "restore"])
    job = http.post(f"{printed['serve']}/v1/simulations?wait=200", json={"template": "dipole", "trials": 4}).json()
    assert job["status"] == "succeeded"
