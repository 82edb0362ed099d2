"""A second process may save time, but must change nothing else."""

import gc
import os
import sys
import time
import weakref

import numpy as np
import pandas as pd
import pytest

import bayeshom as bh
from bayeshom.engine import forks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
HERE = os.getpid()


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(forks, "available_cores", lambda: 2)


def test_the_other_process_does_the_last_items_and_is_gone_afterwards(tmp_path):
    def work(item):
        (tmp_path / item).touch()
        return item, os.getpid()

    with forks.ahead(work, items := ["a", "b"]) as result:
        while not (tmp_path / "a").exists():
            time.sleep(0.01)
        (first, _), (last, other) = map(result, items)
    assert (first, last) == ("a", "b") and other != HERE
    with pytest.raises(ProcessLookupError):
        os.kill(other, 0)


def test_old_garbage_waits_for_the_other_process_but_no_longer():
    def cycle():
        pass

    cycle.itself, alive = cycle, weakref.ref(cycle)
    with forks.ahead(abs, [1]):
        del cycle
        gc.collect()
        assert alive()
    gc.collect()
    assert not alive()


@pytest.mark.parametrize("fault", [lambda: os._exit(1), lambda: 1 / 0, lambda: time.sleep(600)])
def test_work_is_done_here_if_the_other_process_dies_fails_or_hangs(fault):
    with forks.ahead(
        lambda x: x * x if os.getpid() == HERE else fault(), items := [1, 2]
    ) as square:
        assert list(map(square, items)) == [1, 4]


def test_work_is_done_here_if_no_process_can_be_made(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    with forks.ahead(abs, items := [-1]) as result, forks.having_imported("this") as call:
        assert result(items[0]) == 1 and call(os.getpid) == HERE


def test_calls_go_to_the_process_that_has_the_module_and_errors_are_raised_here():
    with forks.having_imported("tabnanny") as call:
        assert call(os.getpid) != HERE and "tabnanny" not in sys.modules
        with pytest.raises(ValueError, match="no number"):
            call(float, "no number")
        assert call(os.getpid) == HERE
    with forks.having_imported("no_such_module") as call:
        assert call(np.sum, np.ones(10**6)) == 10**6


def test_one_core_gives_the_same_fit_and_report(cape_map, monkeypatch, tmp_path):
    cape_map.report(tmp_path / "two.html")
    monkeypatch.setattr(forks, "available_cores", lambda: 1)
    alone = bh.load("cape-aspm").map()
    alone.report(tmp_path / "one.html")
    assert alone.run["optima"] == cape_map.run["optima"]
    assert (tmp_path / "one.html").read_text() == (tmp_path / "two.html").read_text()


def test_power_scaling_during_the_refits_is_the_same(schaefer_posterior):
    options = {"grid": {"intrinsic_growth.median": [0.3]}, "refit": True, "catches": ()}
    options["sampler"] = {"draws": 200}
    beside, after = (schaefer_posterior.sensitivity(**options, workers=n) for n in (None, 1))
    assert beside.findings == after.findings
    for name, table in after.tables.items():
        pd.testing.assert_frame_equal(beside.tables[name], table, check_exact=True)
