"""Where a stock stands against its reference points."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayeshom.advice import in_force, points
from bayeshom.advice.basis import Basis
from bayeshom.advice.equilibrium import Msy, deterministic_msy, steady_future
from bayeshom.advice.future import Future
from bayeshom.advice.history import past_f
from bayeshom.advice.per_recruit import f_at_spr
from bayeshom.errors import InputError
from bayeshom.inference.fit import Fit
from bayeshom.io.schema import validate
from bayeshom.population.stock import AgeStock
from bayeshom.studies.study import Study

_SPR = 0.4


@dataclass(frozen=True)
class Steady:
    """A fit's own future without noise."""

    future: Future

    @classmethod
    def of(cls, fit: Fit) -> "Steady":
        return fit.kept("steady", lambda: cls(steady_future(Basis.of_fit(fit))))

    @cached_property
    def msy(self) -> Msy:
        return deterministic_msy(self.future.start)

    @property
    def has_curve(self) -> bool:
        stock = self.future.basis.stock
        return not isinstance(stock, AgeStock) or stock.curve is not None


@dataclass(frozen=True)
class Status:
    """`study` is a forecast or `refpoints` of this fit. Without one, the points for biomass are
    those that `refpoints` would give, and a quicker one stands in for FMSY."""

    fit: Fit
    study: Study | None = None

    @cached_property
    def basis(self) -> Basis:
        basis = Basis.of_fit(self.fit)
        fleets = self.study.options.get("fleets", "all") if self.study else basis.fleets
        return replace(basis, fleets=fleets)

    @cached_property
    def _stand_in(self) -> tuple[str, np.ndarray]:
        """For each draw of the steady future, or of a production model."""
        if self.basis.size == "biomass":
            return "FMSY", self.fit.draws["f_msy"]
        steady = Steady.of(self.fit)
        start: Any = steady.future.start
        if not steady.has_curve:
            return f"F{_SPR:.0%}SPR", np.nan_to_num(f_at_spr(start, _SPR), nan=np.inf)
        return "Deterministic FMSY", steady.msy.with_zeros().f

    @cached_property
    def points(self) -> dict[str, float]:
        """Those that exist."""
        found: dict[str, Any] = {}
        if self.study and self.study.kind == "forecast":
            found = self.study.options["points"]
        elif self.study:
            values = self.study.table.set_index("point").value
            found = {name: values.get(name) for name in in_force.NAMES.values()}
        else:
            given = {"fleets": self.basis.fleets} | self.fit.definition.header.refpoints
            rules = points.Derivation(
                self.basis, validate(points.Options, given, "refpoints"), None
            )
            with suppress(InputError):  # too few years for them
                found = {name: rules.value(name) for name in ("Blim", "Btrigger")}
                name, draws = self._stand_in
                found[name] = np.median(draws)
        known = {name: float(value) for name, value in found.items() if value is not None}
        return {name: value for name, value in known.items() if 0 <= value < np.inf}

    @property
    def target(self) -> str | None:
        """The name of the point that F is judged by."""
        return next((name for name in self.points if name.endswith(("MSY", "SPR"))), None)

    @property
    def without_msy(self) -> list[str]:
        """The warning of draws that can sustain no catch, which may be why the target is zero."""
        has_curve = self.basis.size != "biomass" and Steady.of(self.fit).has_curve
        return Steady.of(self.fit).msy.lacking() if has_curve else []

    @cached_property
    def f(self) -> np.ndarray:
        """The managed fleets' estimate and limits, to the last year of catch."""
        stock, directed = self.basis.stock, self.basis.directed
        usual = self.fit.interval("fbar")[[0, 2, 3], : len(stock.years)]
        if not directed:
            return usual
        draws = past_f(stock, directed, len(stock.years))
        if self.fit.is_posterior:
            return np.asarray(np.quantile(draws, [0.5, 0.025, 0.975], axis=0))
        return np.asarray(draws * usual / np.where(usual[0] > 0, usual[0], 1))

    def _follows_curve(self, point: str) -> bool:
        """Whether the point is a production model's own, and so as uncertain as its curve."""
        if self.basis.size != "biomass":
            return False
        usual = [(Status(self.fit) if self.study else self).points.get(point, np.nan)]
        if point == "FMSY":  # a study's median is one of the draws
            usual += self.fit.draws["f_msy"].tolist()
        is_given = point.lower() in self.fit.definition.header.refpoints
        return not is_given and bool(np.isclose(self.points[point], usual, rtol=1e-9, atol=0).any())

    def chance_below(self, point: str) -> float | None:
        """That of the last stock size. A point fit's is from its lognormal errors."""
        size, limit = self.basis.size, self.points[point]
        if self._follows_curve(point):
            size, limit = "b_over_bmsy", limit / np.median(self.fit.draws["b_msy"])
        if self.fit.is_posterior:
            return float(np.mean(self.fit.draws[size][:, -1] < limit))
        return self._from_errors(size, -1, limit / self.fit.interval(size)[0, -1])

    def chance_of_overfishing(self) -> float | None:
        assert self.target
        limit: Any = self.points[self.target]
        name = "f_over_fmsy" if self._follows_curve(self.target) else "fbar"
        if not self.fit.is_posterior:
            last = len(self.basis.stock.years) - 1
            below = self._from_errors(name, last, limit / (self.f[0, -1] or np.nan))
            return None if below is None else 1 - below
        if name == "f_over_fmsy":
            return float(np.mean(self.fit.draws[name][:, -1] > 1))
        basis = self.basis
        if not self.study and basis.size != "biomass":  # each draw meets its own
            basis, limit = Steady.of(self.fit).future.basis, self._stand_in[1]
        return float(np.mean(past_f(basis.stock, basis.directed, 1)[:, 0] > limit))

    def _from_errors(self, quantity: str, year: int, ratio: float) -> float | None:
        """The chance of lying below that multiple of the estimate."""
        estimate, sd, *_ = self.fit.interval(quantity)[:, year]
        if not (sd > 0 and estimate > 0 and ratio > 0):
            return None
        is_of_log = self.fit.run["method"] == "laplace"  # as in its limits
        spread = sd / estimate if is_of_log else np.sqrt(np.log1p((sd / estimate) ** 2))
        return float(ndtr(np.log(ratio) / spread))
