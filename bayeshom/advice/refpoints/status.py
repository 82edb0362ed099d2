"""Where a stock stands against its reference points."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayeshom.advice.assumptions.agreed import Standing, draw_scales, with_models_own
from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.choices import f_of_unknown_scale
from bayeshom.advice.options import RefpointsOptions
from bayeshom.advice.refpoints import applied_points, points
from bayeshom.advice.refpoints.derivations import derivation_for
from bayeshom.advice.refpoints.kobe import SPR_PROXY, spr_proxy
from bayeshom.advice.simulation.equilibrium import Msy, own_msy, steady_future
from bayeshom.advice.simulation.future import Future
from bayeshom.errors import InputError
from bayeshom.inference.point.error_draws import with_error_draws
from bayeshom.inference.results.fit import Fit
from bayeshom.io.schema import validate
from bayeshom.studies.study import Study


@dataclass(frozen=True)
class Steady:
    """A fit's own future without noise."""

    future: Future

    @classmethod
    def of(cls, fit: Fit) -> "Steady":
        return fit.kept("steady", lambda: cls(steady_future(Basis.of_fit(fit))))

    @cached_property
    def msy(self) -> Msy:
        return own_msy(self.future)

    @property
    def has_curve(self) -> bool:
        return self.future.basis.stock.has_curve


def _reports_status(fit: Fit) -> bool:
    """Whether the model's own equations give F over FMSY, as a production curve does."""
    return "f_over_fmsy" in fit.own


def _in_place_of_fmsy(fit: Fit) -> tuple[str, np.ndarray]:
    """Its name, and its value for each draw of the steady future or of a production model."""
    if _reports_status(fit):
        return "FMSY", fit.draws["f_msy"]
    steady = Steady.of(fit)
    if not steady.has_curve:
        return SPR_PROXY, spr_proxy(steady.future)
    return "Deterministic FMSY", steady.msy.with_zeros().f


def _is_above_own_target(fit: Fit) -> np.ndarray:
    basis = Steady.of(fit).future.basis
    return np.asarray(basis.last_f > _in_place_of_fmsy(fit)[1])


@dataclass(frozen=True)
class Status:
    """`study` is a forecast or `refpoints` of this fit. Without one, the points are those of
    model.toml. Any other for biomass is what `refpoints` would give, and a quicker one stands in
    for FMSY."""

    fit: Fit
    study: Study | None = None

    @cached_property
    def basis(self) -> Basis:
        basis = Basis.of_fit(self.fit)
        fleets = self.fit.definition.header.refpoints.get("fleets", basis.fleets)
        if self.study:
            fleets = self.study.options.get("fleets", "all")
        weighted_f = self.study.options.get("weighted_f", False) if self.study else basis.weighted_f
        return replace(basis, fleets=fleets, weighted_f=weighted_f)

    @cached_property
    def _options(self) -> dict[str, Any]:
        """Those of `refpoints`, where there is no forecast."""
        given = self.study.options if self.study else {}
        options = {"fleets": self.basis.fleets} | with_models_own(self.fit, given)
        unusable = f_of_unknown_scale(self.basis, options)
        return {key: value for key, value in options.items() if key not in unusable}

    @cached_property
    def points(self) -> dict[str, float]:
        """Those that exist."""
        found: dict[str, Any] = {}
        if self.study and self.study.kind == "forecast":
            found = self.study.options["points"]
        elif self.study:
            values = self.study.table.set_index("point").value
            found = {name: values.get(name) for name in applied_points.NAMES.values()}
        else:
            options = validate(RefpointsOptions, self._options, "model.toml, refpoints")
            rules = derivation_for(self.basis, options)
            found = {name: getattr(options, key) for key, name in applied_points.NAMES.items()}
            with suppress(InputError):  # too few years for them
                found |= {name: rules.value(name) for name in ("Blim", "Btrigger")}
                if not options.fmsy:
                    name, draws = _in_place_of_fmsy(self.fit)
                    found[name] = np.median(draws)
        known = {name: float(value) for name, value in found.items() if value is not None}
        return {name: value for name, value in known.items() if 0 <= value < np.inf}

    @cached_property
    def standing(self) -> Standing:
        if self.study and self.study.kind == "forecast":
            return Standing(*(self.study.options.get(key, ()) for key in Standing._fields))
        return Standing.of(self.points, self._options)

    @property
    def target(self) -> str | None:
        """The name of the point that F is judged by."""
        return next((name for name in self.points if name.endswith(("MSY", "SPR"))), None)

    @property
    def without_msy(self) -> list[str]:
        """The warning of draws that can sustain no catch, which may be why the target is zero."""
        has_curve = not _reports_status(self.fit) and Steady.of(self.fit).has_curve
        return Steady.of(self.fit).msy.lacking() if has_curve else []

    @cached_property
    def f(self) -> np.ndarray:
        """The managed fleets' estimate and limits, to the last year of catch."""
        stock = self.basis.stock
        directed = self.basis.directed
        usual = self.fit.interval("fbar")[[0, 2, 3], : len(stock.years)]
        if not (directed or self.basis.weighted_f):
            return usual
        draws = self.basis.past_f(len(stock.years))
        if self.fit.is_posterior:
            return np.asarray(np.quantile(draws, [0.5, 0.025, 0.975], axis=0))
        return np.asarray(draws * usual / np.where(usual[0] > 0, usual[0], 1))

    def chance_below(self, point: str) -> float | None:
        """That of the last stock size."""
        size = self.basis.size
        limit = self.points[point]
        if point in self.standing.on_own_scale:
            return self._share(lambda fit: fit.draws[size][:, -1] < limit * draw_scales(self.fit))
        if self.fit.is_posterior:
            return self._share(lambda fit: fit.draws[size][:, -1] < limit)
        return self._from_errors(size, -1, limit / self.fit.interval(size)[0, -1])

    def chance_of_overfishing(self) -> float | None:
        """Where the target is the fit's own deterministic one, each draw meets its own."""
        assert self.target
        limit = self.points[self.target]
        basis = self.basis
        if self.target in self.standing.provisional:
            if _reports_status(self.fit) and (not self.study or self._is_fmsy_uncapped):
                return self._share(lambda fit: fit.draws["f_over_fmsy"][:, -1] > 1)
            if not self.study:
                return self._share(_is_above_own_target)
        if self.fit.is_posterior:
            return float(np.mean(basis.last_f > limit))
        last = len(basis.stock.years) - 1
        below = self._from_errors("fbar", last, limit / (self.f[0, -1] or np.nan))
        return None if below is None else 1 - below

    @property
    def _is_fmsy_uncapped(self) -> bool:
        return bool(np.isclose(self.points["FMSY"], points.middle(self.fit.draws["f_msy"])))

    def _share(self, is_so: Callable[[Fit], np.ndarray]) -> float | None:
        """Of a posterior's draws, or of those from a point fit's covariance."""
        drawn = with_error_draws(self.fit)
        return float(np.mean(is_so(drawn))) if drawn.n_draws > 1 else None

    def _from_errors(self, quantity: str, year: int, ratio: float) -> float | None:
        """The chance of lying below that multiple of the estimate."""
        estimate, sd, *_ = self.fit.interval(quantity)[:, year]
        if not (sd > 0 and estimate > 0 and ratio > 0):
            return None
        return float(ndtr(np.log(ratio) / self.fit.convention.sd_of_log(sd / estimate)))
