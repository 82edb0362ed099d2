import gc
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SEED
from hypothesis import settings

import bayeshom as bh

gc.set_threshold(100_000)  # the usual collections take a tenth of the time
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest file goes first, so that no worker is left with it at the end."""
    items.sort(key=lambda item: item.path.name != "test_notebooks.py")


@pytest.fixture(scope="session", autouse=True)
def other_draws():
    """Under BAYESHOM_TEST_SEED, the same seeds give other draws, as on another processor."""
    usual, drawing = (
        np.random.default_rng,
        ("bayeshom.inference.sampling.nuts", "bayeshom.advice", "bayeshom.studies"),
    )

    def shifted(seed=None):
        if sys._getframe(1).f_globals["__name__"].startswith(drawing):
            seed = [SEED, *usual(seed).integers(2**32, size=4)]
        return usual(seed)

    with pytest.MonkeyPatch.context() as patch:
        if SEED:
            patch.setattr(np.random, "default_rng", shifted)
        yield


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
    return bh.load("cape-aspm").sample()


@pytest.fixture(scope="session")
def cape_map():
    return bh.load("cape-aspm").map()


@pytest.fixture(scope="session")
def one_cape_optimum():
    """From a single start, so that no rival is known and it gives advice."""
    return bh.load("cape-aspm").map(starts=1)


@pytest.fixture(scope="session")
def schaefer_posterior():
    return bh.load("southern-schaefer").sample()


@pytest.fixture(scope="session")
def sad_posterior(third_party):
    return bh.load("western-sad").sample()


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
