"""The examples of docs/tutorial.md, docs/clients.md and the package's README, as they stand there."""

import os
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from conftest import BINARY, REPOSITORY

pytestmark = pytest.mark.filterwarnings("ignore::gpcsd_client.GpcsdWarning")


def examples(language, page="docs/clients.md"):
    manual = (REPOSITORY / page).read_text(encoding="utf-8")
    return "".join(re.findall(rf"```{language}\n(.*?)```", manual, re.DOTALL))


@pytest.fixture(autouse=True)
def beside_a_rigs_files(tmp_path, rig, monkeypatch):
    for name in ["run.lf.bin", "run.lf.meta", "stimuli.csv"]:
        shutil.copy(rig[0] / name, tmp_path)
    monkeypatch.chdir(tmp_path)


def run_in_shell(script):
    Path("gpcsd").symlink_to(BINARY)
    subprocess.run(["sh", "-ec", script], check=True, env={"PATH": f"{Path.cwd()}:{os.environ['PATH']}"})


def test_the_tutorial_takes_a_rigs_files_to_layers_and_a_contrast(url, rig, monkeypatch):
    monkeypatch.setenv("GPCSD_SERVER", url)
    Path("tutorial.py").write_text(examples("python", "docs/tutorial.md"), encoding="utf-8")
    names = runpy.run_path("tutorial.py")
    true = rig[1].sel(condition="standard").sel(time_ms=slice(0, 30)).min("time")
    early_um = 2300 - float(true["depth_um"][true.argmin("position")])
    assert abs(names["landmarks"].early_sink["depth_um"] - early_um) < 100
    assert "granular" in [layer["name"] for layer in names["client"].recording(names["recording"].id).info["layers"]]
    assert names["contrast"].clusters[0]["p_value"] < 0.05
    assert all(Path(name).read_bytes().startswith(b"%PDF") for name in ["conditions.pdf", "contrast.pdf"])


def test_the_tutorials_one_command_gives_a_contrast():
    run_in_shell(examples("sh", "docs/tutorial.md"))
    assert len(list(Path("results").glob("run*/contrast*"))) == 4


def test_the_python_examples_run(url, lfp, monkeypatch):
    monkeypatch.setenv("GPCSD_SERVER", url)
    Path("examples.py").write_text(examples("python"), encoding="utf-8")
    names = runpy.run_path("examples.py", {"lfp": lfp})
    assert Path("csd.png").stat().st_size > 5000 and names["first_trial"].shape == (24, 40)


def test_the_readme_runs(url, lfp):
    example = examples("python", "clients/python/README.md")
    Path("example.py").write_text(example.replace("http://127.0.0.1:8080", url), encoding="utf-8")
    assert runpy.run_path("example.py", {"lfp": lfp})["csd"].shape == lfp.shape and Path("csd.png").exists()


def test_the_shell_examples_run(lfp):
    np.save("lfp.npy", lfp)
    run_in_shell(examples("sh"))
    assert np.load("results/lfp/csd.npy").shape == lfp.shape and Path("again/lfp/csd.mat").exists()


@pytest.mark.skipif(shutil.which("octave-cli") is None, reason="Octave is not installed")
def test_the_octave_example_finds_the_templates_sink(url, lfp):
    lfp.tofile("lfp.raw")
    read = "lfp = permute(reshape(fread(fopen('lfp.raw'), 'double'), [40 24 4]), [2 1 3]);"
    refused = "try, gpcsd_csd(lfp, -1, 100, url); catch problem, disp(problem.message), end"
    script = f"url = '{url}'; {read}\n{examples('matlab')}\ndisp(size(result.csd)); {refused}"
    printed = subprocess.check_output(
        ["octave-cli", "--path", REPOSITORY / "clients/matlab", "--eval", script], text=True
    )
    assert re.search(r"sink at 1000 um, 10 ms\s+24\s+40\s+4\n.*sampling_rate_hz", printed), printed
