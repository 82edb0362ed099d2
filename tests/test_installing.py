"""The package installs and works elsewhere."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works_outside_the_checkout(tmp_path, source):
    """Offline: the dependencies and the build backend are those of the test environment."""
    if source == "wheel":
        build = [
            sys.executable,
            "-m",
            "build",
            "--no-isolation",
            "--outdir",
            tmp_path / "dist",
            ROOT,
        ]
        subprocess.run(build, check=True, capture_output=True)
        (what,) = (tmp_path / "dist").glob("*.whl")
    else:
        if not (ROOT / ".git").exists() or not shutil.which("git"):
            pytest.skip("not a git checkout")
        what = f"git+{ROOT.as_uri()}"
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path / "site"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, what], check=True, capture_output=True
    )

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert str(tmp_path) in python("-c", "from bayeshom.io.folder import BUNDLED; print(BUNDLED)")
    assert "No errors found" in python("-m", "bayeshom", "check", "cape-aspm")
    assert "western-rebuilding" in python(
        "-c", "from bayeshom.api.replays import *; print(replays())"
    )
    if source == "wheel":  # both hold the same code, and each new copy must compile the engine
        python("-m", "bayeshom", "fit", "cape-aspm", "--out", "fit")
        assert json.loads((tmp_path / "fit/run.json").read_text())["max_rhat"] <= 1.01
