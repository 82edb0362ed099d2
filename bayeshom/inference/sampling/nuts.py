"""Chains of NUTS: where they start, how they warm up, and how they go on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeshom.errors import check_limit
from bayeshom.inference.coordinates.learnt import Learnt, learn
from bayeshom.inference.density.density import EVERYTHING, Density
from bayeshom.inference.sampling.chain_starts import Starts, Whitening, starting_points
from bayeshom.inference.sampling.sampler import draw
from bayeshom.inference.sampling.split_steps import WARM_UP, draw_with_split_steps
from bayeshom.inference.sampling.state_starts import around_laplace_fit
from bayeshom.modelling.header import SamplerSettings

Progress = Callable[[int, int], None]  # the draws finished, and those to make
_LARGE = 150  # parameters; a short warm-up cannot learn a low-rank metric for many more
# A pilot takes this share of the warm-up, in long steps. Its first draws are still on their way in.
_PILOT, _PILOT_ACCEPT, _PILOT_KEPT = 0.75, 0.7, 0.8
_SMALL_STEPS = 0.99  # the target acceptance of chains by a boundary
_DRAWS_TO_LEARN = 1400  # at least, if there are so many, for a later run's coordinates
_DRAWS_A_PARAMETER = 4  # the fewest from which a pilot may learn a dense metric


@dataclass(frozen=True)
class Chains:
    points: np.ndarray  # chain × draw × unconstrained parameter
    statistics: dict[str, np.ndarray]
    ends: Starts  # from which they can go on
    as_sampled: np.ndarray  # the points in the coordinates of `ends`
    runs: int  # that led to these, so that the next has other random numbers
    target_accept: float  # of the first

    def followed_by(self, later: "Chains") -> "Chains":
        statistics = {n: np.hstack([s, later.statistics[n]]) for n, s in self.statistics.items()}
        # nutpie's energy has a constant that depends on the metric. A jump would spoil the BFMI.
        before, after = (
            (c.statistics["energy"] + c.statistics["lp"]).mean(axis=1) for c in (self, later)
        )
        statistics["energy"][:, self.points.shape[1] :] += (before - after)[:, None]
        return replace(
            later,
            points=np.hstack([self.points, later.points]),
            as_sampled=np.hstack([self.as_sampled, later.as_sampled]),
            statistics=statistics,
        )


def check_sampler(settings: SamplerSettings) -> None:
    check_limit("chains", settings.chains, least=1)
    check_limit("draws in all", settings.chains * settings.draws, least=4 * settings.chains)
    check_limit("warm-up draws", settings.tune, least=10)


def _pilot_length(model: Density, starts: Starts, settings: SamplerSettings) -> int:
    """The draws of each chain from which all learn one metric; zero if each learns its own."""
    length = int(_PILOT * settings.tune)
    is_enough = _PILOT_KEPT * length * settings.chains >= _DRAWS_A_PARAMETER * model.start.size
    is_wanted = model.definition.kind.shares_metric and settings.whiten is None
    return (
        length if is_wanted and is_enough and starts.whitening and not starts.is_by_boundary else 0
    )


def _after_pilot(
    starts: Starts,
    length: int,
    rng: np.random.Generator,
    report: Callable[[int], None] | None,
) -> Starts:
    assert starts.whitening
    points, _ = draw(
        starts.density,
        starts.points,
        starts.whitening,
        SamplerSettings(tune=length - 1, draws=1, target_accept=_PILOT_ACCEPT),
        low_rank=False,
        rng=rng,
        report=report,
        keep=int(_PILOT_KEPT * length),
    )
    pooled = np.concatenate(points)
    whitening = starts.whitening.matched_to(pooled, starts.density.gradients(pooled)[1])
    return starts._replace(whitening=whitening, points=list(points[:, -1]))


def _reporter(
    progress: Progress | None, total: int, earlier: int = 0
) -> Callable[[int], None] | None:
    return (lambda finished: progress(earlier + finished, total)) if progress else None


def _as_chains(
    starts: Starts, points: np.ndarray, statistics: dict[str, np.ndarray], runs: int, target: float
) -> Chains:
    plain = starts.plain_points(points) if starts.plain_points else points
    ends = starts._replace(points=list(points[:, -1]))
    return Chains(plain, statistics, ends, points, runs, target)


def run_chains(
    model: Density,
    settings: SamplerSettings,
    seed: int,
    progress: Progress | None = None,
    roles: Sequence[str] = EVERYTHING,
) -> Chains:
    """A first run, by nutpie."""
    rng = np.random.default_rng(seed)
    if model.definition.states:
        starts = around_laplace_fit(
            model, roles, settings.chains, rng, settings.whiten is not False
        )
    else:
        starts = starting_points(model, roles, settings.chains, rng)
    target = max(settings.target_accept, _SMALL_STEPS * (starts.is_by_boundary and settings.retry))
    total = settings.chains * (settings.tune + settings.draws)
    if pilot := _pilot_length(model, starts, settings):
        starts = _after_pilot(starts, pilot, rng, _reporter(progress, total))
    is_whitened = model.start.size > _LARGE if settings.whiten is None else settings.whiten
    is_whitened |= starts.whitening is None or pilot > 0
    points, statistics = draw(
        starts.density,
        starts.points,
        starts.whitening if is_whitened else None,
        settings.model_copy(update={"tune": settings.tune - pilot, "target_accept": target}),
        low_rank=not is_whitened,
        rng=rng,
        report=_reporter(progress, total, settings.chains * pilot),
    )
    return _as_chains(starts, points, statistics, 1, target)


def _learnt_from(model: Density, earlier: Chains) -> tuple[Whitening | None, Learnt, np.ndarray]:
    """A whitening, further coordinates, and some draws in those that end with the chains' ends.

    There are too few draws to learn the shape of a large model. It is whitened as a whole, or if
    it has states, only the other parameters are learnt together.
    """
    starts = earlier.ends
    pooled = np.concatenate(earlier.as_sampled)
    some = np.vstack([pooled[:: max(len(pooled) // _DRAWS_TO_LEARN, 1)], starts.points])
    slopes = starts.density.gradients(some)[1]
    block = np.arange(pooled.shape[1])
    if model.definition.states:
        block = block[~model.is_among(model.definition.parameter_set.declared_random)]
    whitening = None
    if len(some) < _DRAWS_A_PARAMETER * len(block) or len(block) > _LARGE:
        block = block[:0]
        if whitening := starts.whitening and starts.whitening.learnt_from(pooled):
            some = whitening.white(some)
            slopes = slopes @ whitening.root
    parameters = np.eye(len(block)) if starts.parameters is None else starts.parameters
    return whitening, *learn(some, slopes, block, parameters)


def run_further(
    model: Density, earlier: Chains, draws: int, seed: int, progress: Progress | None
) -> Chains:
    """From where those ended, in coordinates from their draws, with steps that split as needed."""
    starts = earlier.ends
    chains = len(starts.points)
    whitening, coordinates, moved = _learnt_from(model, earlier)
    block = moved[:, coordinates.block] / np.sqrt(len(moved))
    along_axes = np.linalg.svd(block - block.mean(axis=0), compute_uv=False)
    points, statistics = draw_with_split_steps(
        starts.density,
        list(moved[-chains:]),
        whitening,
        coordinates,
        max([*along_axes, *moved.std(axis=0)]),
        draws,
        rng=np.random.default_rng([seed, earlier.runs]),
        report=_reporter(progress, chains * (WARM_UP + draws)),
    )
    return _as_chains(starts, points, statistics, earlier.runs + 1, earlier.target_accept)
