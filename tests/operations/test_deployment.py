"""Runs the commands inside the files of docker/, with their folders moved into a temporary one and on loopback."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import yaml
from harness import BINARY

DOCKER = Path(__file__).resolve().parents[2] / "docker"
TOKEN = ["token", "create", "me", "--role", "admin"]


def instruction(name):
    return re.findall(rf"^{name} (.*)", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)[-1]


def container(machine, name, environment):
    """The image's entry point and variables, with a /data of its own."""
    variables = dict(pair.split("=") for pair in instruction("ENV").split())
    variables["GPCSD_DATA_DIR"] = f"{machine.folder}/{name}{variables['GPCSD_DATA_DIR']}"
    variables["GPCSD_LISTEN"] = variables["GPCSD_LISTEN"].replace("0.0.0.0:8080", "127.0.0.1:0")
    return json.loads(instruction("ENTRYPOINT")), variables | environment


def assert_runs_a_job(http, url, token):
    http.headers["Authorization"] = f"Bearer {token.strip()}"
    job = http.post(f"{url}/v1/simulations?wait=200", json={"template": "dipole", "trials": 4}).json()
    assert job["status"] == "succeeded", job
    assert len(http.get(f"{url}/v1/jobs/{job['id']}/arrays/csd?format=json").json()) > 0


def test_the_image_is_not_root_and_has_every_library_that_the_binary_needs(machine):
    assert instruction("USER") == "65532:65532"
    needed = set(re.findall(r"(lib\w+)\.so\S* =>", machine.run(["ldd", "gpcsd"])))
    assert "libc" in needed and needed <= {"libc", "libm", "libgcc_s"}


def test_the_steps_of_the_image_make_its_program_from_its_context(tmp_path):
    """Only the compiling is left out: in its place, cargo checks the lock file and hands over the binary under test."""
    ignored = [
        line.removeprefix("**/").rpartition("/")[2] for line in (DOCKER / "Dockerfile.dockerignore").read_text().split()
    ]
    context, binary = (
        shutil.copytree(DOCKER.parent, tmp_path / "source", ignore=shutil.ignore_patterns(*ignored)),
        Path(BINARY),
    )
    tracked = subprocess.check_output(["git", "ls-files", "-z"], cwd=DOCKER.parent, text=True).split("\0")
    assert len(tracked) > 400 and all((context / name).exists() for name in tracked if (DOCKER.parent / name).exists())
    cargo = f'cargo() {{ command cargo metadata --locked --no-deps --format-version 1 >/dev/null && install -D {binary} "$6/bin/gpcsd"; }}'
    subprocess.run(
        ["bash", "-ec", f"{cargo}\n{instruction('RUN').replace('/out', f'{tmp_path}/out')}"], cwd=context, check=True
    )
    copies = re.findall(r"^COPY --from=build .*?(/out\S+) (\S+)$", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)
    made = {target: tmp_path / source[1:] for source, target in copies}
    assert made["/data"].is_dir() and made["/arrays"].is_dir()
    assert subprocess.check_output([made["/usr/local/bin/gpcsd"], "--version"]).startswith(b"gpcsd ")
    toolchain = re.search(r'rust-version = "(.*)"', (context / "Cargo.toml").read_text())[1]
    assert f"FROM rust:{toolchain}-" in (DOCKER / "Dockerfile").read_text()


def test_the_single_server_of_compose_runs_a_job(machine, http):
    server = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]["server"]
    entry, environment = container(machine, "server", {})
    token = machine.run(entry + TOKEN, **environment)
    assert_runs_a_job(http, machine.start(entry + server["command"], **environment), token)


def test_the_cluster_of_compose_runs_a_job(machine, http, database_url):
    services = yaml.safe_load((DOCKER / "compose.cluster.yaml").read_text())["services"]
    shared = {"GPCSD_DATABASE_URL": database_url, "GPCSD_ARRAY_STORE": f"{machine.folder}/arrays"}
    assert all(shared.keys() <= services[name]["environment"].keys() for name in ["server", "worker"])
    entry, environment = container(machine, "server", shared)
    token = machine.run(entry + TOKEN, **environment)
    for replica in range(services["worker"]["deploy"]["replicas"]):
        machine.start(entry + services["worker"]["command"], **container(machine, f"worker-{replica}", shared)[1])
    assert_runs_a_job(http, machine.start(entry + services["server"]["command"], **environment), token)


def test_the_systemd_unit_is_valid_and_its_command_serves(machine, http):
    text = (DOCKER / "gpcsd.service").read_text().replace("/usr/local/bin", str(machine.folder))
    unit = machine.folder / "gpcsd.service"
    unit.write_text(text := text.replace("/var/lib", f"{machine.folder}/state"))
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=True)
    assert "gpcsd.service" not in verdict.stderr
    url = machine.start(shlex.split(re.search("^ExecStart=(.*)", text, re.MULTILINE)[1]))
    assert_runs_a_job(http, url, machine.run(shlex.split(re.search("sudo -u gpcsd (.*)", text)[1])))
