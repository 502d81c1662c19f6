"""Installs the wheel from the folder that GPCSD_WHEELS names into a fresh environment, and follows the README."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest

REPOSITORY = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def wheel():
    (wheel,) = Path(os.environ.get("GPCSD_WHEELS", REPOSITORY)).resolve().glob("gpcsd_server-*.whl")
    return wheel


@pytest.fixture(scope="module")
def python(wheel, tmp_path_factory):
    """Of an environment with the original package, the wheel and the client."""
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    python = shutil.which("python", path=folder / ("Scripts" if os.name == "nt" else "bin"))
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"]
    subprocess.run([*install, "--no-deps", "gpcsd==1.0.2"], check=True)
    subprocess.run([*install, wheel, REPOSITORY / "clients/python"], check=True)
    return python


def run_with_no_path(python, script, folder):
    """As in a notebook whose environment was never activated, on a machine without Rust."""
    kept = {name: os.environ[name] for name in ["SYSTEMROOT", "USERPROFILE"] if name in os.environ}
    environment = kept | {"PATH": "", "HOME": str(folder), "TEMP": str(folder), "MPLBACKEND": "Agg"}
    return subprocess.check_output([python, "-c", script], cwd=folder, env=environment, text=True)


def test_five_lines_of_the_readme_reach_a_plot(python, tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", (REPOSITORY / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    assert len([line for line in example.splitlines() if line.strip()]) <= 5
    np.save(tmp_path / "lfp.npy", np.random.default_rng(0).normal(size=(6, 12, 50)).cumsum(1).cumsum(2))
    run_with_no_path(python, example, tmp_path)
    assert (tmp_path / "csd.png").stat().st_size > 5000


def test_the_readme_names_the_package_to_install_from_git():
    """Cargo also finds the fuzzer's binaries there, and will not choose."""
    package = tomllib.loads((REPOSITORY / "Cargo.toml").read_text(encoding="utf-8"))["package"]["name"]
    assert f"cargo install --locked --git URL {package} " in (REPOSITORY / "README.md").read_text(encoding="utf-8")


def test_the_original_package_is_left_whole(python, wheel, tmp_path):
    folders = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert all(re.fullmatch(r"gpcsd_server-.*\.(data|dist-info)", folder) for folder in folders), folders
    script = "from importlib import metadata, util; print(metadata.version('gpcsd'), util.find_spec('gpcsd').origin)"
    version, origin = run_with_no_path(python, script, tmp_path).split(maxsplit=1)
    assert version == "1.0.2" and Path(origin.strip()).with_name("gpcsd1d.py").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="it asks ldd")
def test_the_program_needs_only_the_c_runtime(python):
    needed = subprocess.check_output(["ldd", Path(python).with_name("gpcsd")], text=True)
    needed = set(re.findall(r"(lib\w+)\.so\S* =>", needed))
    assert "libc" in needed and needed <= {"libc", "libm", "libdl", "libpthread", "librt", "libgcc_s"}
