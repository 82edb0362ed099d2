import os
import signal
import threading
import time

import pandas as pd
import pytest
from distributed import LocalCluster

import bayeshom as bh
from bayeshom.studies import simulation
from bayeshom.studies.executor import Executor


def simtest(**options):
    return (
        bh.load("western-sad-simulated")
        .simtest(replicates=24, method="map", seed=5, **options)
        .tables["replicates"]
    )


@pytest.fixture(scope="module")
def in_process():
    return simtest(workers=1)


def test_local_processes_give_the_same_results(in_process):
    pd.testing.assert_frame_equal(simtest(workers=2), in_process, check_exact=True)


def test_a_dask_cluster_gives_the_same_results_even_if_a_worker_dies(in_process, tmp_path):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with LocalCluster(**options) as cluster:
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


def test_a_worker_keeps_to_its_share_of_the_cores():
    from bayeshom.engine.cores import available_cores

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
