"""How the advice would move if the posterior were tilted, estimated from one fit's draws.

The stock, and its catch at a given F, move to first order. The advice rule is then applied to them
as it stands, with its bend at Btrigger and its cut at Blim.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bayeshom.advice.assumptions.agreed import draw_scales
from bayeshom.advice.forecast import production_rule
from bayeshom.advice.forecast.opening import Opening
from bayeshom.advice.forecast.scenarios import Scenario
from bayeshom.advice.reliance.advice import OVERFISHED, OVERFISHING, RISK, Advice, advised_year
from bayeshom.advice.reliance.influence import for_draws, logs_of, on_quantile, shift
from bayeshom.advice.reliance.moved_points import MovedPoints
from bayeshom.advice.simulation.simulator import expected_ssb
from bayeshom.studies.monte_carlo import BATCHES, Yardstick, normal_scores

_SMALL_F = 0.01  # stands in for an advised F of zero, to show how the catch would move
_STEP = 0.01  # of a reference point, as a share of it
_HALVES = 12
_REACH = 1.5  # a jump within this factor of a tilt is near
_MEDIANS_LOSS = np.sqrt(np.pi / 2)  # the error of a median, over that of a mean
Points = Mapping[str, float]


@dataclass(frozen=True)
class _Margin:
    """By how much each replicate is clear of a limit, in the log."""

    values: np.ndarray
    draws: np.ndarray

    @cached_property
    def _scores(self) -> np.ndarray:
        return normal_scores(self.values)

    def chance_under(self, tilt: np.ndarray, higher: float) -> float:
        """Of not being clear, if the limit is so much `higher` in its log. The normal scores take
        the mean and the variance that the tilt gives them."""
        count = len(self.values)
        spread = Yardstick(False).spread(self.values) or 1e-12
        share = np.mean(self.values < 0)
        at_limit = ndtri(np.clip(share, 0.5 / count, 1 - 0.5 / count))
        if share in (0, 1):  # beyond the last draw
            at_limit -= self.values[np.abs(self.values).argmin()] / spread
        own = tilt[self.draws] - tilt[self.draws].mean()
        mean = shift(self._scores, own)
        variance = max(1 + float(shift(self._scores**2, own)), 0.1)
        chance = ndtr((at_limit + higher / spread - mean) / np.sqrt(variance))
        return round(float(chance) * count) / count


def _on_production_rule(opening: Opening) -> list[np.ndarray]:
    """As `Response._on_forecast`. The replicates' own points have moved already, so the move of
    their medians, which are the points in force, must not count a second time."""
    target = production_rule.target_f(opening) or _SMALL_F
    catches = production_rule.catches_at(opening, target)
    on_point = {name: on_quantile(own) for name, own in opening.relative_points.items()}
    return [
        on_quantile(catches, float(ndtri(production_rule.PERCENTILE))),
        *(
            on_quantile(production_rule.biomass_against(opening, name)) + on_point[name]
            for name in ("Btrigger", "Blim")
        ),
        on_quantile(production_rule.f_against_fmsy(opening, target)) + on_point["FMSY"]
        if opening.basis.f_walks_on
        else np.zeros(len(catches)),
    ]


@dataclass(frozen=True, eq=False)
class Response:
    advice: Advice

    @cached_property
    def _points(self) -> MovedPoints:
        return MovedPoints(self.advice.derivation)

    @cached_property
    def _on_forecast(self) -> np.ndarray:
        """On the catch at one F, on the SSB that meets Btrigger and that meets Blim, and on an F
        that walks on, and so meets FMSY."""
        advice = self.advice
        opening = advice.opening
        if advice.basis.without_ages:
            each = _on_production_rule(opening)
        else:
            year, after = advised_year(opening, Scenario("", advice.scenario.f or _SMALL_F))
            each = list(map(on_quantile, (year.catch, expected_ssb(opening.state), after.ssb)))
            each.append(np.zeros(len(year.catch)))
        return np.array([for_draws(own, advice.draws, advice.fit.n_draws) for own in each])

    def _as_rule_meets(self, points: Points, tilt: np.ndarray) -> tuple[float, Points]:
        """The factor on the catch at one F, and the points. A stock that is larger is the same to
        the rule as a Btrigger and a Blim that are smaller."""
        catch, ssb, after, f = np.exp(shift(self._on_forecast, tilt))
        smaller = {"Btrigger": points["Btrigger"] / ssb, "Blim": points["Blim"] / after}
        smaller["FMSY"] = points["FMSY"] / f
        return catch, {**points, **smaller}

    def _catch_with(self, points: Points) -> float:
        opening = self.advice.opening
        moved = replace(opening, basis=replace(opening.basis, points=points))
        return float(np.median(advised_year(moved)[0].catch))

    @cached_property
    def _slopes(self) -> dict[str, float]:
        """Of the advice in each point."""
        usual = self.advice.basis.points
        slopes = {}
        for name, value in usual.items():
            step = _STEP * (value or _SMALL_F)
            ends = max(value - step, 0), value + step
            low, high = (self._catch_with({**usual, name: end}) for end in ends)
            slopes[name] = (high - low) / np.ptp(ends)
        return slopes

    def _roughly(self, tilt: np.ndarray, errors: float = 0.0) -> float:
        """The change in the advice, with the rule as a straight line. That serves for errors."""
        usual = self.advice.basis.points
        factor, points = self._as_rule_meets(self._points.under(tilt, errors), tilt)
        if not self.advice.catch:  # where the rule has no slope
            return float(factor * self._catch_with(points))
        by_rule = sum(slope * (points[name] - usual[name]) for name, slope in self._slopes.items())
        return float(factor * max(self.advice.catch + by_rule, 0) - self.advice.catch)

    @cached_property
    def _halves(self) -> list[tuple[np.ndarray, float]]:
        """Tilts that keep half of the draws, in whole batches, each with its change in the advice.
        What is found from such a half differs from the whole by about its Monte Carlo error."""
        count = self.advice.fit.n_draws
        batch = np.arange(count) * BATCHES // count
        rng = np.random.default_rng(0)
        signs = (rng.permutation(BATCHES)[batch] % 2 * 2.0 - 1 for _ in range(_HALVES))
        tilts = [own - own.mean() for own in signs]
        return [(tilt, self._roughly(tilt)) for tilt in tilts]

    @cached_property
    def error(self) -> float:
        """The Monte Carlo error of the advice, from the draws and from FMSY's futures."""
        of_draws = _MEDIANS_LOSS * np.sqrt(np.mean([change**2 for _, change in self._halves]))
        none = np.zeros(self.advice.fit.n_draws)
        of_futures = (self._roughly(none, 1) - self._roughly(none, -1)) / 2
        return float(np.hypot(of_draws, of_futures))

    def _nearby_jump(self, tilt: np.ndarray) -> float:
        """How far the advice leaves a straight line, under a somewhat smaller or larger tilt."""
        if not self._points.can_jump:
            return 0.0
        whole = self._roughly(tilt)
        return max(abs(self._roughly(s * tilt) - s * whole) for s in (1 / _REACH, _REACH))

    def error_of(self, tilt: np.ndarray, against: np.ndarray | None = None) -> float:
        """The error in the advice's change under a tilt, or between two.

        A jump that is near may lie on either side in another sample. So half its size counts.
        """
        misses = self._misses(tilt) - (0 if against is None else self._misses(against))
        jumps = [self._nearby_jump(own) / 2 for own in (tilt, against) if own is not None]
        return float(np.sqrt(np.mean(misses**2) + np.sum(np.square(jumps))))

    def _misses(self, tilt: np.ndarray) -> np.ndarray:
        """By how much each half of the draws finds another change in the advice than all do."""
        whole = self._roughly(tilt)
        found = []
        for half, own_change in self._halves:
            within = tilt * (1 + half)
            within -= within.mean() * (1 + half)
            found.append(self._roughly(half + within) - own_change - whole)
        return np.array(found)

    @cached_property
    def _margins(self) -> dict[str, _Margin]:
        advice = self.advice
        basis = advice.basis
        every = np.arange(advice.fit.n_draws)
        assert advice.of_risks.blim is not None
        after = advice.ssb_after(advice.catch) / advice.of_risks.blim
        size = advice.fit.draws[basis.size][:, -1] / basis.points["Btrigger"]
        if "Btrigger" in basis.standing.on_own_scale:
            size = size / draw_scales(advice.fit)
        room = max(basis.points["FMSY"], 1e-12) / np.maximum(basis.last_f, 1e-11)
        return {
            RISK: _Margin(logs_of(after), advice.draws),
            OVERFISHED: _Margin(logs_of(size), every),
            OVERFISHING: _Margin(logs_of(room), every),
        }

    @cached_property
    def _on_scale(self) -> np.ndarray:
        return on_quantile(draw_scales(self.advice.fit))

    def _chances(self, points: Points, tilt: np.ndarray) -> dict[str, float]:
        basis = self.advice.basis
        higher = {n: np.log(max(points[n], 1e-12) / max(basis.points[n], 1e-12)) for n in points}
        for name in basis.standing.on_own_scale:  # which follows each draw's own scale already
            higher[name] -= shift(self._on_scale, tilt)
        limits = {
            RISK: higher["Blim"],
            OVERFISHED: higher["Btrigger"],
            OVERFISHING: -higher["FMSY"],
        }
        return {name: own.chance_under(tilt, limits[name]) for name, own in self._margins.items()}

    def chances_under(self, tilt: np.ndarray) -> dict[str, float]:
        return self._chances(self._points.under(tilt), tilt)

    def under(self, tilt: np.ndarray) -> dict[str, float]:
        """As `Advice.numbers`, for the posterior times 1 + tilt."""
        points = self._points.under(tilt)
        factor, met = self._as_rule_meets(points, tilt)
        named = {name.lower(): value for name, value in points.items()}
        return {"catch": factor * self._catch_with(met), **named, **self._chances(points, tilt)}
