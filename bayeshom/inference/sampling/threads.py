"""A thread for each chain, which reports how far it is and can be told to stop."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

from bayeshom.parallel import available_cores

PATIENCE = 0.2  # seconds between looks at whether to stop


def each_chain[Result](
    work: Callable[[int, Callable[[int], None], threading.Event], Result],
    chains: int,
    report: Callable[[int], None] | None,
) -> list[Result]:
    """`work` is given its chain's number, a function to tell of the draws that it has finished,
    and the sign to stop. `report` is told how many are finished in all."""
    stop = threading.Event()
    done = [0] * chains

    def reached(chain: int, finished: int) -> None:
        done[chain] = finished
        if report:
            report(sum(done))

    with ThreadPoolExecutor(available_cores()) as pool:
        try:
            running = [pool.submit(work, n, partial(reached, n), stop) for n in range(chains)]
            while wait(running, PATIENCE).not_done:
                pass  # on Windows, a wait without a time limit would not see Ctrl-C
            return [chain.result() for chain in running]
        finally:
            stop.set()
