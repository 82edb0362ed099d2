import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import bayeshom as bh

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


def missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def third_party():
    """The folder of third-party data, with the reference results that `fetch` does not bring."""
    folder = Path(os.environ.get("BAYESHOM_DATA") or Path(__file__).parents[2] / "shared/data")
    if not (folder / "plaice-xsa").is_dir():
        missing("set BAYESHOM_DATA to the folder of third-party data")
    os.environ["BAYESHOM_DATA"] = str(folder := folder.resolve())
    return folder


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser") or missing("no Chromium")


@pytest.fixture(scope="session")
def cape_posterior():
    return bh.load("cape-aspm").sample(seed=0)


@pytest.fixture(scope="session")
def cape_map():
    return bh.load("cape-aspm").map()


@pytest.fixture(scope="session")
def schaefer_posterior():
    return bh.load("southern-schaefer").sample(seed=1)


@pytest.fixture(scope="session")
def sad_posterior(third_party):
    return bh.load("western-sad").sample(seed=1)


@pytest.fixture(scope="session")
def amish_map():
    return bh.load("southern-amish-simulated").map()


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run the command line in an empty folder; gives its exit status and all that it printed."""
    from bayeshom.cli import main

    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["bayeshom", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return command
