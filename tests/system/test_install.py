"""Install as a user would, in a clean environment outside the checkout."""

import json
import sys

import pytest
from helpers import ROOT, run_command


def call(*words, cwd=None):
    done = run_command(*words, cwd=cwd, env={"PYTHONPATH": ""}, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_solves_and_studies(tmp_path, source):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, target)
        (target,) = tmp_path.glob("gridhedge-*.whl")
    call(sys.executable, "-m", "venv", tmp_path / "env")
    call(tmp_path / "env/bin/python", "-m", "pip", "install", "--quiet", target)
    gridhedge = tmp_path / "env/bin/gridhedge"

    call(gridhedge, "solve", "--method", "ph", "--ranks", 2, "--out", "run", cwd=tmp_path)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["status"], summary["ranks"]) == ("converged", 2)
    if source == "wheel":  # pip builds the same wheel from git
        call(gridhedge, "study", "--out", "study", cwd=tmp_path)
        assert "Against the paper" in (tmp_path / "study/report.html").read_text()
    call(gridhedge, "init", "island", "--example", "island", cwd=tmp_path)
    assert "is a valid case" in call(gridhedge, "check", "island", cwd=tmp_path)
