"""The shape of the posterior that has kept the chains from converging, and what could help."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bayeshom.io.numbers import written

_BY_CHANCE = 0.001  # that a parameter is blamed for what it has no part in
_ON_A_RIDGE = 0.9  # a rank correlation
_IN_A_FUNNEL = 0.5  # between an SD and the log-density
_CLEARLY_MIXING = 25  # effective draws, from which the need for more can be judged
_MOST_SHORTFALL = 10  # the factor of more draws that is still worth suggesting


def _base_name(label: str) -> str:
    return label.partition("[")[0]


def _scores(values: np.ndarray) -> np.ndarray:
    """Ranks along the last axis, with a mean of zero and an SD of one."""
    count = values.shape[-1]
    return np.asarray((values.argsort().argsort() - (count - 1) / 2) / (count / math.sqrt(12)))


@dataclass(frozen=True)
class Causes:
    draws: np.ndarray  # parameter × chain × draw
    labels: Sequence[str]
    sds: Container[str] = ()  # the parameters that are SDs
    centred: Container[str] = ()  # those of them whose deviations could be sampled apart
    has_split_steps: bool = False  # so that shorter ones cannot help

    @cached_property
    def _flat(self) -> np.ndarray:
        return self.draws.reshape(len(self.draws), -1)

    @cached_property
    def _ranked(self) -> np.ndarray:
        return _scores(self._flat)

    @cached_property
    def _is_sd(self) -> np.ndarray:
        return np.array([_base_name(label) in self.sds for label in self.labels])

    def _correlations(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._ranked @ _scores(values.ravel()) / values.size)

    def _funnel(self, at: int, below: float) -> str:
        sd = self.labels[at]
        apart = ", or try noncentered = true on its deviations' prior" if sd in self.centred else ""
        return (
            f"The posterior narrows to a funnel as {sd} falls below about {written(below, 2)}. If "
            f"you know that it is not so small, say so in its prior. Otherwise fix it{apart}."
        )

    def _funnel_in_density(self, log_density: np.ndarray) -> str | None:
        """Down a funnel the density rises, as the same probability lies in ever less room."""
        falls = -self._correlations(log_density) * self._is_sd
        at = int(falls.argmax())
        if falls[at] < _IN_A_FUNNEL:
            return None
        return self._funnel(at, float(np.quantile(self._flat[at], 0.25)))

    def of_divergences(self, diverging: np.ndarray) -> str:
        if not self.has_split_steps:
            return (
                "Sampling was not repeated with steps that shorten where they need to. Giving "
                "--target-accept, or retry = false under [sampler], turns that off."
            )
        marked = diverging.ravel()
        # A chain that lingers diverges many times, and that counts as one visit.
        visits = np.count_nonzero(np.diff(diverging.astype(int), prepend=0) == 1)
        leaning = self._ranked[:, marked].mean(axis=1) * math.sqrt(visits)
        is_clear = np.abs(leaning) > -ndtri(_BY_CHANCE / (2 * len(leaning)))
        if (is_funnel := is_clear & self._is_sd & (leaning < 0)).any():
            at = int(np.where(is_funnel, leaning, 0).argmin())
            return self._funnel(at, float(np.quantile(self._flat[at, marked], 0.75)))
        if not is_clear.any():
            return (
                "Shorter steps did not remove them, so the density has a jump or an edge, but no "
                "one parameter shows where. Look for a hard limit in the priors or in an addition."
            )
        at = int(np.abs(leaning).argmax())
        side = "high" if leaning[at] > 0 else "low"
        value = written(float(np.median(self._flat[at, marked])), 2)
        return (
            f"The density has a jump or an edge where {self.labels[at]} is {side}, at about "
            f"{value}, which shorter steps cannot follow. If you know that it is not so {side}, "
            "say so in its prior."
        )

    def _apart(self, at: int) -> str | None:
        """Whether two chains, each of which moves freely, never come near each other."""
        own = self.draws[at]
        lowest, highest = np.quantile(own, [0.01, 0.99], axis=1)
        first_half, second_half = (np.median(half, axis=1) for half in np.array_split(own, 2, 1))
        has_settled = (np.abs(first_half - second_half) <= (highest - lowest) / 4).all()
        if not (has_settled and lowest.max() > highest.min()):
            return None
        low, high = (
            written(float(np.median(own[c])), 2) for c in (highest.argmin(), lowest.argmax())
        )
        return (
            f"The chains stay apart, with {self.labels[at]} near {low} in one and near {high} in "
            "another, so more draws will not join them. If you know which is right, say so in its "
            "prior."
        )

    def _ridge(self, at: int) -> str | None:
        label = self.labels[at]
        is_other = np.array([_base_name(other) != _base_name(label) for other in self.labels])
        closeness = np.abs(self._correlations(self._flat[at])) * is_other
        if closeness.max() < _ON_A_RIDGE:
            return None
        return (
            f"It lies on a ridge with {self.labels[closeness.argmax()]}: the data tell only a "
            "combination of the two. A prior that states what you know of either would help."
        )

    def of_slow(self, label: str, ess: float, shortfall: float, log_density: np.ndarray) -> str:
        """`shortfall` is the factor by which the parameter has too few effective draws."""
        at = self.labels.index(label)
        if apart := self._apart(at):
            return apart
        length = self.draws.shape[2]
        is_short = length <= _CLEARLY_MIXING * _MOST_SHORTFALL
        if is_short or (ess >= _CLEARLY_MIXING and shortfall <= _MOST_SHORTFALL):
            wanted = 1000 if is_short else math.ceil(2 * shortfall * length / 1000) * 1000
            return f"The run is too short for it: try --draws {wanted}."
        return (
            self._funnel_in_density(log_density)
            or self._ridge(at)
            or "It drifts slowly, as a parameter does of which the data say little. Fix it, or "
            "state what you know of it in its prior."
        )

    def of_energy(self, log_density: np.ndarray) -> str:
        at = int(np.abs(self._correlations(log_density)).argmax())
        return self._funnel_in_density(log_density) or (
            f"The posterior's width changes greatly with {self.labels[at]}. Fix it, or state what "
            "you know of it in its prior."
        )
