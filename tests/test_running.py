"""Long runs among other threads, and under signals, limits and damaged caches."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

pytestmark = pytest.mark.slow
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX signals and limits")
BAYESHOM = [sys.executable, "-m", "bayeshom"]
SECONDS_UNTIL_HUNG = 300


def finished(arguments, folder, **environment):
    return subprocess.run(
        arguments,
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        encoding="utf-8",
        timeout=SECONDS_UNTIL_HUNG,
    )


def python(code, folder, **environment):
    done = finished([sys.executable, "-c", code], folder, **environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_fit_is_saved_without_a_fork_while_another_thread_multiplies(tmp_path):
    code = """
import os, threading
import numpy as np
import bayeshom as bh

def multiply(x=np.ones((600, 600))):
    while not stop.is_set():
        x @ x

os.fork, stop = None, threading.Event()
threading.Thread(target=multiply).start()
try:
    bh.load("southern-schaefer").map().save("fit")
finally:
    stop.set()
"""
    python(code, tmp_path)
    assert (tmp_path / "fit/report.html").is_file()


def test_fits_in_threads_leave_the_process_as_it_was(tmp_path):
    code = """
import sys, warnings
from concurrent.futures import ThreadPoolExecutor
import matplotlib, pytensor, threadpoolctl
import bayeshom as bh

def fit(year):
    model = bh.load("southern-schaefer", settings={"time": "discrete", "last_year": year})
    model.sample(draws=20, tune=30, chains=2, progress=False)
    point = model.map(starts=2)
    point.save(str(year), force=True)
    return point.run["objective"]

def state():
    threads = [library["num_threads"] for library in threadpoolctl.threadpool_info()]
    fonts = matplotlib.rcParams["svg.fonttype"]
    return threads, str(pytensor.config), list(warnings.filters), fonts

alone = fit(1998)  # the libraries add filters of their own as they are imported
threadpoolctl.threadpool_limits(2)
sys.setswitchinterval(1e-4)
before = state()
with ThreadPoolExecutor(4) as pool:
    objectives = list(pool.map(fit, range(1995, 1999)))
assert objectives[-1] == alone
for found, expected in zip(state(), before):
    assert found == expected
"""
    python(code, tmp_path)


def eventually(condition):
    deadline = time.monotonic() + SECONDS_UNTIL_HUNG
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture
def study(tmp_path):
    """A long study that has begun, with its two worker processes."""
    command = [
        "simtest",
        "southern-schaefer",
        "--map",
        "--replicates",
        "5000",
        "--workers",
        "2",
        "--out",
        "out",
    ]
    process = subprocess.Popen([*BAYESHOM, *command], cwd=tmp_path, stderr=subprocess.PIPE)
    eventually(lambda: list(tmp_path.glob("out/refits/*.json")))
    children = psutil.Process(process.pid).children()
    workers = [child for child in children if "LokyProcess" in " ".join(child.cmdline())]
    assert len(workers) == 2
    yield process, workers
    for each in (process, *filter(is_alive, children)):
        each.kill()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@posix_only
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_workers_end_with_their_command(study, name, status):
    """Left alone, an orphan would wait for work for five minutes."""
    process, workers = study
    process.send_signal(getattr(signal, name))
    text = process.communicate(timeout=120)[1]  # until the workers, too, have closed the pipe
    assert process.returncode == status and b"Traceback" not in text
    eventually(lambda: not any(map(is_alive, workers)))


@posix_only
def test_a_killed_worker_gives_a_message(study):
    process, workers = study
    workers[0].kill()
    text = process.communicate(timeout=SECONDS_UNTIL_HUNG)[1].decode()
    assert process.returncode == 2 and "worker process was killed" in text
    assert "Traceback" not in text


@posix_only
@pytest.mark.parametrize(
    ("command", "limit"),
    [
        ("fit southern-schaefer --map --out out --force", 20_000),
        ("retro southern-schaefer --map --peels 1 --out out", 100),
    ],
)
def test_a_limit_on_file_size_gives_a_message_and_keeps_the_earlier_result(
    command, limit, tmp_path
):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/fit.nc").write_text("earlier")
    code = f"""
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
from bayeshom.cli import main
main()
"""
    done = finished([sys.executable, "-B", "-c", code, *command.split()], tmp_path)
    assert done.returncode == 2 and "cannot write there (File too large)" in done.stderr
    assert "Traceback" not in done.stderr
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["earlier"]


def test_redirected_output_keeps_every_character_under_a_windows_code_page(tmp_path):
    command = [*BAYESHOM, "priors", "cape-aspm"]
    usual, on_windows = (
        finished(command, tmp_path, PYTHONIOENCODING=name) for name in ("utf-8", "cp1252")
    )
    assert on_windows.returncode == 0 and "steepness" in on_windows.stdout
    assert on_windows.stdout == usual.stdout


def test_damaged_files_in_numbas_cache_are_compiled_again(tmp_path):
    code = """
import numpy as np
from bayeshom.population.equilibrium import per_recruit
print(per_recruit(0.2, np.ones((6, 3)), False)[0], len(per_recruit.stats.cache_hits))
"""

    def value_and_hits():
        return python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")).split()

    value, _ = value_and_hits()
    for suffix in ("nbi", "nbc"):
        (file,) = Path(tmp_path).rglob(f"*per_recruit*.{suffix}")
        whole = file.read_bytes()
        file.write_bytes(whole[:100] + bytes(len(whole) - 200) + whole[-100:])
        assert value_and_hits() == [value, "0"]
    assert value_and_hits() == [value, "1"]
