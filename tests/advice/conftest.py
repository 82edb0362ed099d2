import subprocess
import sys
from functools import cache

import pytest

import bayeshom as bh

STOCKS = [
    "cape-aspm",
    "jack-mackerel",
    "mackerel-sam-simulated",
    "southern-amish",
    "southern-amish-simulated",
    "southern-schaefer",
    "southern-vpa",
    "western-sad",
    "western-sad-simulated",
    "western-ss3",
    "saithe-stock",
]


@pytest.fixture(scope="session")
def opened(third_party):
    """A bundled model's MAP, or a stock assessed elsewhere, by name."""

    @cache
    def open_one(name):
        if (third_party / name / "info.txt").exists():
            return bh.open_stock(third_party / name)
        scale_of_f = {"forecast.weighted_f": False} if name == "western-ss3" else {}
        return bh.load(name, settings=scale_of_f).map(starts=1)

    return open_one


@pytest.fixture(scope="session")
def sam_folder(third_party, tmp_path_factory):
    """The model folder that `init` makes of one of SAM's own runs."""

    @cache
    def made(name):
        folder = tmp_path_factory.mktemp(name) / name
        command = ["init", "--from-lowestoft", third_party / "sam" / name, folder]
        subprocess.run(
            [sys.executable, "-m", "bayeshom", *command], check=True, capture_output=True
        )
        return folder

    return made


@pytest.fixture(scope="session")
def usual_points():
    """A stock's reference points under some options, worked out once."""
    return cache(lambda stock, **options: stock.refpoints(**options))


@pytest.fixture(params=STOCKS)
def any_stock(request, opened):
    return opened(request.param)
