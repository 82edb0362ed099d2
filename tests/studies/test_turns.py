"""Quick posterior refits overlap in one process."""

import threading
import time

import numpy as np
import pytest
from helpers import SEED

import bayeshom as bh
from bayeshom.engine.turns import giving_way, in_turns, stop_if_abandoned
from bayeshom.inference.posterior import sample_posterior
from bayeshom.modelling.header import SamplerSettings
from bayeshom.studies import executor
from bayeshom.studies.executor import Executor


@pytest.fixture
def overlapping(monkeypatch):
    monkeypatch.setattr(executor, "available_cores", lambda: 2)
    monkeypatch.setattr(executor, "_QUICK_SECONDS", np.inf)


def test_two_jobs_wait_together_but_work_alone():
    both_wait, working, counts = threading.Barrier(2, timeout=300), set(), []

    def work(item):
        working.add(item)
        time.sleep(0.01)
        counts.append(len(working))
        working.remove(item)

    def job(item):
        work(item)
        with giving_way():
            both_wait.wait()
        work(item)
        return item

    assert sorted(in_turns(job, range(6))) == list(range(6)) and counts == [1] * 12


def test_an_error_abandons_the_other_job_and_starts_no_more():
    steps = []

    def job(item):
        if item == 1:
            raise ValueError("the second")
        with giving_way():
            for _ in range(30_000):
                stop_if_abandoned()
                time.sleep(0.01)
        steps.append(item)

    with pytest.raises(ValueError, match="the second"):
        list(in_turns(job, range(50)))
    assert not steps


def test_overlapping_refits_give_the_same_draws(overlapping):
    threads = []

    def job(definition, task):
        threads.append(threading.get_ident())
        own = definition.with_priors({"steepness": {"mean": task["mean"]}}, "the test")
        fit = sample_posterior(own, SamplerSettings(**task["sampler"]), SEED, pointwise=False)
        return {"ssb": fit.draws["ssb"][:, -1]}

    sampler = {"chains": 4, "draws": 20, "tune": 120, "retry": False, "go_on": False}
    tasks = [{"mean": mean, "sampler": sampler} for mean in (0.6, 0.7, 0.8, 0.85)]
    definition = bh.load("cape-aspm")._default
    alone = Executor(1).run(job, definition, tasks)
    assert set(threads) == {threading.get_ident()}
    assert Executor().run(job, definition, tasks) == alone and len(set(threads)) == 3
    assert alone[0] != alone[1]


def test_an_interruption_stops_the_chains_and_keeps_what_is_finished(overlapping, tmp_path):
    definition, ended = bh.load("southern-schaefer")._default, []

    def job(definition, task):
        if task["number"] == 1:
            sample_posterior(definition, SamplerSettings(tune=50_000, draws=10), SEED)
        ended.append(task["number"])
        return {}

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    tasks = [{"number": number, "sampler": {"chains": 4}} for number in range(3)]
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        Executor(folder=tmp_path, progress=interrupt).run(job, definition, tasks)
    assert ended == [0, 2] and len(list(tmp_path.glob("*.json"))) == 2
    assert set(threading.enumerate()) <= before
