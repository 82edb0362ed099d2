"""On a first run, a second process compiles part of the machine while PyMC loads."""

from contextlib import AbstractContextManager, nullcontext

from bayeshom.caches import cache_folder, source_digest
from bayeshom.engine.forks import meanwhile


def _compile() -> None:
    """All but the forward pass, which the first process needs at once. They meet in the cache."""
    import numpy as np

    from bayeshom.engine import calls, machine

    machine.as_c_function(machine.backward)
    calls.evaluate(0, np.zeros((0, 1)), np.zeros(0, np.int64), np.zeros((0, 1)))
    calls.gradients(0, np.zeros((0, 1)), np.zeros(0), np.zeros((0, 1)))
    calls.sampler_callbacks(True)


def compiling_ahead() -> AbstractContextManager[None]:
    is_compiled = (cache_folder() / source_digest("bayeshom.engine.calls")).exists()
    return nullcontext() if is_compiled else meanwhile(_compile)
