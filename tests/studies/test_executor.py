import io
import logging
import os
import signal
import threading
import time

import pandas as pd
import pymc as pm
import pytest
from distributed import LocalCluster

import bayeshom as bh
from bayeshom.studies import simulation, workers
from bayeshom.studies.executor import Executor

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


def simtest(**options):
    return (
        bh.load("western-sad-simulated")
        .simtest(replicates=24, method="map", seed=5, **options)
        .tables["replicates"]
    )


@pytest.fixture(scope="module")
def in_process():
    return simtest(workers=1)


@pytest.mark.slow
def test_local_processes_give_the_same_results(in_process):
    pd.testing.assert_frame_equal(simtest(workers=2), in_process, check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_even_if_a_worker_dies(in_process, tmp_path):
    with LocalCluster(n_workers=2, **ON_LOOPBACK) as cluster:
        saved_at_kill = []

        def kill_a_worker():
            deadline = time.monotonic() + 300
            while len(list(tmp_path.glob("*.json"))) < 3 and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            saved_at_kill.append(len(list(tmp_path.glob("*.json"))))

        killer = threading.Thread(target=kill_a_worker)
        killer.start()
        result = simtest(scheduler=cluster.scheduler_address, resume=tmp_path)
        killer.join()
    assert saved_at_kill[0] < 24
    pd.testing.assert_frame_equal(result, in_process, check_exact=True)


@pytest.mark.slow
def test_an_interrupted_study_resumes(in_process, tmp_path, monkeypatch):
    refit, calls = simulation.refit, []

    def interrupted_once(*arguments):
        calls.append(1)
        if len(calls) == 11:
            raise KeyboardInterrupt
        return refit(*arguments)

    monkeypatch.setattr(simulation, "refit", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        simtest(workers=1, resume=tmp_path)
    pd.testing.assert_frame_equal(simtest(workers=1, resume=tmp_path), in_process, check_exact=True)
    assert len(calls) == 25


def test_a_changed_model_does_not_reuse_saved_refits(tmp_path):
    def job(definition, task):
        return {"last": definition.inputs.coords["year"][-1]}

    for year in (1997, 1998):
        definition = bh.load("southern-schaefer", settings={"last_year": year})._default
        assert Executor(1, folder=tmp_path).run(job, definition, [{}]) == [{"last": year}]


@pytest.mark.slow
def test_a_worker_keeps_to_its_share_of_the_cores():
    from bayeshom.parallel import available_cores

    def make(number, travels):
        return lambda: {"cores": available_cores()}

    cores = available_cores()
    assert Executor(2).perform(make, "ab") == [{"cores": max(cores // 2, 1)}] * 2
    assert Executor(1).perform(make, "ab") == [{"cores": cores}] * 2


def test_failed_fits_are_counted(monkeypatch):
    refit, calls = simulation.refit, []

    def every_other(*arguments):
        calls.append(1)
        return refit(*arguments) if len(calls) % 2 else 1 / 0

    monkeypatch.setattr(simulation, "refit", every_other)
    study = bh.load("southern-schaefer").simtest(replicates=6, method="map", workers=1)
    assert set(study.table.failed) == {3} and not study.converged


def test_a_failed_refit_is_tried_again_on_resuming(tmp_path):
    def failing(number, travels):
        return lambda: 1 / 0

    def working(number, travels):
        return lambda: {"value": 1}

    assert "failed" in Executor(1, folder=tmp_path).perform(failing, "a")[0]
    assert Executor(1, folder=tmp_path).perform(working, "a") == [{"value": 1}]


@pytest.mark.slow
def test_a_module_that_refits_lack_stops_the_study_until_it_is_there(tmp_path, monkeypatch):
    def add(model):
        if len(model.coords["year"]) == 13:  # the first of two peels
            import late_helper  # noqa: F401
        pm.Potential("extra", -model["intrinsic_growth"])

    def retro():
        model = bh.load("southern-schaefer").extend(add)
        return model.retro(2, method="map", hindcast=False, workers=1, resume=tmp_path / "refits")

    with pytest.raises(bh.InputError, match="No module named 'late_helper'"):
        retro()
    (tmp_path / "late_helper.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    assert retro().converged


@pytest.mark.slow
def test_a_lost_scheduler_gives_a_message(monkeypatch):
    log = io.StringIO()
    monkeypatch.setattr(
        logging.getLogger("distributed.client"), "handlers", [logging.StreamHandler(log)]
    )

    def make(number, travels):
        return lambda: time.sleep(0.2) or {}

    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **ON_LOOPBACK) as cluster:

        def stop_scheduler(done, total):
            if done == 1:
                cluster.sync(cluster.scheduler.close)

        executor = Executor(scheduler=cluster.scheduler_address, progress=stop_scheduler)
        with pytest.raises(bh.InputError, match="connection to the Dask scheduler was lost"):
            executor.perform(make, [str(number) for number in range(50)])
    assert "Traceback" not in log.getvalue()


def test_a_study_says_that_its_cluster_has_no_workers_and_waits(monkeypatch):
    said = []
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", **ON_LOOPBACK) as cluster:

        def start_a_worker(line, file):
            said.append(line)
            cluster.scale(1)

        monkeypatch.setattr(workers, "print", start_a_worker, raising=False)
        monkeypatch.setattr(workers, "SECONDS_BETWEEN_REMINDERS", 0.1)
        executor = Executor(scheduler=cluster.scheduler_address)
        assert executor.perform(lambda *_: lambda: {"value": 1}, "a") == [{"value": 1}]
    assert "has no workers" in said[0]
