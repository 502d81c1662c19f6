"""What the checks of the deployment files, the manual and the OpenAPI document share. tests/backends.sh runs them."""

import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import pytest
import requests

ROOT = Path(__file__).resolve().parents[2]
NOBODY = 65532
sys.path.insert(0, str(ROOT / "benches"))


class Machine:
    """A folder that has the binary and nothing else of the checkout. Its commands run there, and never as root."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
        self.environment = {
            "PATH": f"{folder}:/usr/bin:/bin",
            "HOME": str(folder),
            "TMPDIR": str(folder),
            "GPCSD_LISTEN": "127.0.0.1:0",
        }
        shutil.copy(os.environ.get("GPCSD_BIN", ROOT / "target/debug/gpcsd"), folder / "gpcsd")
        if self.user:
            os.chown(folder, NOBODY, NOBODY)

    def options(self, environment):
        return {"cwd": self.folder, "env": self.environment | environment, "stdout": subprocess.PIPE} | self.user

    def run(self, command, **environment):
        return subprocess.run(command, check=True, text=True, timeout=300, **self.options(environment)).stdout

    def start(self, command, **environment):
        """Gives the last word of the first line, which for a server is its URL."""
        self.processes.append(subprocess.Popen(command, text=True, **self.options(environment)))
        return self.processes[-1].stdout.readline().split()[-1]

    def stop(self):
        """Gives the exit statuses."""
        for process in self.processes:
            process.terminate()
        return [process.wait() for process in self.processes]


@pytest.fixture
def machine():
    with tempfile.TemporaryDirectory() as folder:
        machine = Machine(Path(folder))
        yield machine
        assert set(machine.stop()) <= {0}


@pytest.fixture
def database_url():
    url, schema = os.environ["TEST_DATABASE_URL"], f"test_{uuid.uuid4().hex}"
    subprocess.run(["psql", "--quiet", "--command", f"CREATE SCHEMA {schema}", url], check=True)
    return f"{url}?options=-csearch_path%3D{schema}"


@pytest.fixture
def http():
    with requests.Session() as session:
        session.trust_env = False
        yield session


@pytest.fixture(scope="session")
def cluster():
    from cluster import slurm

    with slurm() as running:
        yield running
