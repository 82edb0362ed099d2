"""One forecast and one set of reference points from several fits."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from bayeshom.advice.assumptions.agreed import with_models_own
from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.ensemble import (
    check_ensemble,
    require_one_meaning,
    weights_in_words,
)
from bayeshom.advice.assumptions.outlook import stated_in_model
from bayeshom.advice.forecast.opening import Opening, ensemble_openings
from bayeshom.advice.forecast.short_term import with_assumptions
from bayeshom.advice.options import ForecastOptions, RefpointsOptions
from bayeshom.advice.refpoints.derivations import derivation_under
from bayeshom.advice.refpoints.ensemble_points import of_ensemble
from bayeshom.advice.refpoints.points import Derivation
from bayeshom.api.fit import shares_of
from bayeshom.api.keywords import with_keywords
from bayeshom.api.stock import Advised, basis_of, require_sound_fits
from bayeshom.api.study import Study
from bayeshom.errors import InputError, check_limit
from bayeshom.studies import study

Weights = Sequence[float] | Literal["stacking"] | None


def _require_same(table: str, stated: Sequence[Mapping[str, Any]]) -> None:
    first, *others = stated
    keys = {key for each in stated for key in each}
    if differing := sorted(k for k in keys if any(o.get(k) != first.get(k) for o in others)):
        raise InputError(
            f"The fits of this ensemble differ in {', '.join(differing)}, under [{table}] in their "
            "model.toml. Give those as options, so that one value holds for all."
        )


class Ensemble(Advised):
    """Its basis is that of its first fit, which stands for all in what they must share."""

    def __init__(self, fits: Sequence[Advised], weights: Weights) -> None:
        if not (isinstance(fits, Sequence) and all(isinstance(fit, Advised) for fit in fits)):
            raise InputError(
                "Give the fits of an ensemble as a list, such as [first, second]. Open a saved one "
                "with bh.open_fit(folder)."
            )
        check_limit("fits in an ensemble", len(fits), least=2)
        require_sound_fits(fits)
        shares, self._about_weights = shares_of(fits, weights)
        bases = [basis_of(fit) for fit in fits]
        check_ensemble([replace(basis, fleets="all") for basis in bases], shares)
        require_one_meaning(bases)
        self._about_weights += weights_in_words(bases, shares)
        self._fits = fits
        kept = [number for number, share in enumerate(shares) if share]
        self._weights = [shares[number] for number in kept]
        self._members = [replace(bases[n], label=f"Fit {n + 1}") for n in kept]
        self._is_converged = all(basis.converged for basis in bases)
        names = "; ".join(dict.fromkeys(basis.label for basis in bases))
        about = repr(
            [(b.id, round(s / sum(shares), 9)) for b, s in zip(bases, shares, strict=True)]
        )
        identity = hashlib.sha256(about.encode()).hexdigest()[:16]
        self._basis = replace(self._members[0], label=f"an ensemble of {names}", id=identity)

    @property
    def cautions(self) -> list[str]:
        return [
            f"In fit {number}: {line}"
            for number, fit in enumerate(self._fits, 1)
            for line in fit.cautions
        ]

    def _derivation(self, given: Mapping[str, Any]) -> Derivation:
        _require_same("refpoints", [with_models_own(basis.fit, given) for basis in self._members])
        members = [derivation_under(basis, given) for basis in self._members]
        return of_ensemble(self._basis, members, self._weights)

    def _openings(
        self, basis: Basis, options: ForecastOptions, given: Mapping[str, Any]
    ) -> tuple[Opening, Opening]:
        _require_same("forecast", [stated_in_model(own, given) for own in self._members])
        bases = []
        for number, member in enumerate(self._members):
            own, _ = with_assumptions(member, given, basis.growth)
            own = replace(own, points=basis.points, standing=basis.standing)
            if "Blim" in basis.standing.on_own_scale:
                assert self._last_derived
                whole: Any = self._last_derived[1]
                ratio = whole.members[number].value("blim") / whole.value("blim")
                own = replace(own, relative_blim=ratio)
            bases.append(own)
        check_ensemble(bases, self._weights)
        first, second = ensemble_openings(bases, self._weights, options)
        return replace(first, basis=replace(first.basis, label=basis.label)), second

    def forecast(self, **options: Any) -> Study:
        return self._marked(super().forecast(**options))

    def refpoints(self, **options: Any) -> Study:
        return self._marked(super().refpoints(**options))

    def _marked(self, result: Study) -> Study:
        findings = [*result.findings, *self._about_weights]
        return replace(result, findings=findings, converged=self._is_converged)


@with_keywords(RefpointsOptions)
def refpoints(
    fits: Sequence[Advised],
    weights: Weights = None,
    *,
    density_dependence: Any = None,
    **options: Any,
) -> Study:
    """The reference points of an ensemble of fits, with equal, given or stacking weights."""
    return Ensemble(fits, weights).refpoints(density_dependence=density_dependence, **options)


@with_keywords(ForecastOptions)
def forecast(
    fits: Sequence[Advised],
    weights: Weights = None,
    *,
    refpoints: study.Study | None = None,
    density_dependence: Any = None,
    **options: Any,
) -> Study:
    """The catch options of an ensemble of fits, with equal, given or stacking weights."""
    return Ensemble(fits, weights).forecast(
        refpoints=refpoints, density_dependence=density_dependence, **options
    )
