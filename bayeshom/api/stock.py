"""Advice for any stock: a fit, or one that was assessed elsewhere."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bayeshom.advice.assumptions.agreed import with_models_own
from bayeshom.advice.assumptions.basis import Basis
from bayeshom.advice.assumptions.choices import asked, assume
from bayeshom.advice.assumptions.density_dependence import DensityDependence
from bayeshom.advice.assumptions.ensemble import check_ensemble
from bayeshom.advice.assumptions.outlook import (
    FOR_ALL_FUTURES,
    stated_in_model,
    with_averages,
    with_outlook,
)
from bayeshom.advice.assumptions.unsound_fits import refuse_unsound
from bayeshom.advice.forecast import projection, short_term
from bayeshom.advice.forecast.opening import Opening, openings
from bayeshom.advice.forecast.user_rules import Rule
from bayeshom.advice.options import Assumptions, ForecastOptions, ProjectOptions, RefpointsOptions
from bayeshom.advice.refpoints import applied_points, points, reference_points
from bayeshom.advice.refpoints.derivations import derivation_for, derivation_under
from bayeshom.api.keywords import with_keywords
from bayeshom.api.study import Study, public
from bayeshom.errors import InputError
from bayeshom.inference.results.fit import Fit
from bayeshom.io.output import plain
from bayeshom.io.schema import validate
from bayeshom.report.cautions import of_units
from bayeshom.studies import study
from bayeshom.studies.assessed import Assessed


def _given[T: Assumptions](
    schema: type[T], options: Mapping[str, Any], command: str
) -> dict[str, Any]:
    """Checked, and as plain numbers and lists."""
    chosen = {key: value for key, value in options.items() if value is not None}
    return validate(schema, chosen, command).model_dump(exclude_unset=True)


def with_fleets_of(refpoints: study.Study | None, given: Mapping[str, Any]) -> dict[str, Any]:
    return applied_points.with_fleets_of(applied_points.options_of(refpoints), given)


class Advised:
    _result: Fit | None = None
    _last_derived: tuple[str, points.Derivation] | None = None

    @cached_property
    def _basis(self) -> Basis:
        """Made on first use, as not every fit is of a stock."""
        assert self._result
        return Basis.of_fit(self._result)

    @property
    def cautions(self) -> list[str]:
        """Reasons not to believe the assessment. Of one made elsewhere, only units are judged."""
        stock = self._basis.stock
        return list(of_units(stock, stock.total_biomass.max()))

    @property
    def _fit_id(self) -> str:
        return self._basis.id

    def _derive(self, given: Mapping[str, Any]) -> points.Derivation:
        """The latest is kept, as one command after another tends to want the same points."""
        found = self._derivation(given)
        key = json.dumps(plain([found.options.model_dump(), given.get("density_dependence")]))
        if not self._last_derived or self._last_derived[0] != key:
            self._last_derived = key, found
        return self._last_derived[1]

    def _derivation(self, given: Mapping[str, Any]) -> points.Derivation:
        return derivation_under(self._basis, given)

    def _openings(
        self, basis: Basis, options: ForecastOptions, given: Mapping[str, Any]
    ) -> tuple[Opening, Opening]:
        """`given` are the options that do not come from model.toml."""
        return openings(basis, options)

    def _made(self, refpoints: study.Study | None) -> bool:
        """Whether the study is of this very stock. One without an id goes by its title alone."""
        if refpoints is None:
            return True
        if refpoints.fit_id:
            return refpoints.fit_id == self._fit_id
        return refpoints.title == reference_points.title_for(self._basis)

    @with_keywords(RefpointsOptions)
    def refpoints(self, *, density_dependence: Any = None, **options: Any) -> Study:
        """Per-recruit and ICES reference points. The options are listed in docs/advice.md."""
        require_sound_fits([self])
        given = _given(RefpointsOptions, options, "refpoints")
        growth = _growth(density_dependence)
        usual = self._basis.fit.definition.header.refpoints if self._basis.fit else {}
        differing = asked(RefpointsOptions(**given))
        given = {key: value for key, value in given.items() if key in differing or key in usual}
        given |= {"density_dependence": growth.to_json()} if growth else {}
        return advice_of([self], reference_points.reference_points(self._derive(given), given))

    @with_keywords(ForecastOptions)
    def forecast(
        self,
        *,
        refpoints: study.Study | None = None,
        density_dependence: Any = None,
        **options: Any,
    ) -> Study:
        """The ICES catch options. Reference points that are not given come from `refpoints`."""
        require_sound_fits([self])
        own = _given(ForecastOptions, options, "forecast")
        given = with_fleets_of(refpoints, own)
        growth = _growth(density_dependence)
        basis, chosen = short_term.with_assumptions(self._basis, given, growth)
        every = stated_in_model(self._basis, given) | given
        found = points_for([self], basis, [*applied_points.NAMES], every, refpoints)
        stated = with_models_own(basis.fit, applied_points.options_of(refpoints) | every)
        further = applied_points.further_points(found, stated, refpoints)
        basis = replace(basis, points=found.points | further, standing=found.standing)
        result = short_term.forecast(*self._openings(basis, chosen, given), chosen, found.findings)
        has_own_points = applied_points.changes_points(own) or not self._made(refpoints)
        assumptions = chosen.model_dump(mode="json", exclude_unset=True)
        result.options.update(has_own_points=has_own_points, assumptions=assumptions)
        return advice_of([self], result)

    @with_keywords(ProjectOptions)
    def project(
        self,
        *,
        rules: Mapping[str, Rule] | None = None,
        refpoints: study.Study | None = None,
        density_dependence: Any = None,
        **options: Any,
    ) -> Study:
        """Stochastic projections and their decision table. See docs/advice.md."""
        return project_members([self], [1.0], rules, refpoints, density_dependence, options)


def _growth(source: Any) -> DensityDependence | None:
    if source is None:
        return None
    fit = source._result if isinstance(source, Advised) else None
    return DensityDependence.read(fit or source)


def require_sound_fits(members: Sequence[Advised]) -> None:
    for fit in filter(None, (member._result for member in members)):
        refuse_unsound(fit)


def advice_of(members: Sequence[Advised], result: study.Study) -> Study:
    """With the cautions of the fits that it rests on."""
    is_single = len(members) == 1
    cautions = [
        f"Caution{'' if is_single else f' on fit {number}'}: {line}"
        for number, member in enumerate(members, 1)
        for line in member.cautions
    ]
    marked = replace(result, findings=[*result.findings, *cautions])
    return public(marked, members[0]._fit_id if is_single else "")


def basis_of(stock: Advised) -> Basis:
    return stock._basis


def points_for(
    members: Sequence[Advised],
    basis: Basis,
    wanted: Sequence[str],
    given: Mapping[str, Any],
    refpoints: study.Study | None,
) -> applied_points.InForce:
    """Those in force. None are worked out for a list of fits that is not an `Ensemble`."""
    derive = members[0]._derive if len(members) == 1 and members[0]._made(refpoints) else None
    return applied_points.points_in_force(basis, wanted, given, refpoints, derive)


def _points_of_projection(
    members: Sequence[Advised], options: ProjectOptions, refpoints: study.Study | None
) -> list[str]:
    """Blim, unless an ensemble was given none or the stock has too few years to find one."""
    if options.advice_rule:
        return ["fmsy", "blim", "btrigger"]
    if len(members) > 1:
        return ["blim"] if options.blim or refpoints or options.assumptions == "refpoints" else []
    basis = members[0]._basis
    stated = with_models_own(basis.fit, applied_points.options_of(refpoints))
    can_find_blim = derivation_for(basis, RefpointsOptions()).can_find_blim
    has_blim = options.blim or refpoints or stated.get("blim") or can_find_blim
    return [*(["fmsy"] if stated.get("fmsy") else []), *(["blim"] if has_blim else [])]


def _as_projected(
    basis: Basis, given: Mapping[str, Any], growth: DensityDependence | None
) -> Basis:
    """The model's [forecast] is part of the assessment's assumptions, and not of EqSim's."""
    stated = {} if given.get("assumptions") == "refpoints" else stated_in_model(basis, given)
    shared = {key: value for key, value in stated.items() if key in FOR_ALL_FUTURES}
    options = ProjectOptions(**shared, **given)
    return with_averages(with_outlook(assume(basis, options, growth), options), options)


def project_members(
    members: Sequence[Advised],
    weights: Sequence[float],
    rules: Mapping[str, Rule] | None,
    refpoints: study.Study | None,
    density_dependence: Any,
    options: Mapping[str, Any],
) -> Study:
    require_sound_fits(members)
    given = with_fleets_of(refpoints, _given(ProjectOptions, options, "project"))
    chosen = ProjectOptions(**given)
    growth = _growth(density_dependence)
    projection.check(chosen)
    if chosen.assumptions == "refpoints":
        bases = [m._derive(applied_points.choices(given, refpoints)).basis for m in members]
    else:
        bases = [member._basis for member in members]
    bases = [_as_projected(basis, given, growth) for basis in bases]
    check_ensemble(bases, weights)
    is_single = len(members) == 1
    if chosen.advice_rule and not (is_single or refpoints or (chosen.fmsy and chosen.btrigger)):
        raise InputError("For an ensemble, the advice rule needs fmsy and btrigger. Give both.")
    wanted = _points_of_projection(members, chosen, refpoints)
    found = points_for(members, bases[0], wanted, given, refpoints)
    bases = [replace(basis, points=found.points, standing=found.standing) for basis in bases]
    if chosen.assumptions == "refpoints":
        bases = [points.as_eqsim(basis) for basis in bases]
    result = projection.project(bases, weights, chosen, rules or {}, found.findings)
    return advice_of(members, result)


def saved_refpoints(stock: Advised, folders: Sequence[Path]) -> study.Study | None:
    """What `refpoints` wrote for this very fit or ensemble. Another's points there are refused."""
    files = [file for folder in folders if (file := folder / "refpoints.json").is_file()]
    for saved in map(study.read_study, files):
        if stock._made(saved):
            return saved
    if files:
        raise InputError(
            f"{files[0]} holds the reference points of another fit. Run refpoints on this one, "
            "with --force and your options, or delete that file to use the defaults."
        )
    return None


class AssessedStock(Advised):
    def __init__(self, path: Path) -> None:
        self._basis = Basis.of_assessed(Assessed.read(path))

    def __repr__(self) -> str:
        years = self._basis.stock.years
        return f"{self._basis.label}: an assessed stock, {years[0]}-{years[-1]}"


def open_stock(folder: str | Path) -> AssessedStock:
    """A stock assessed elsewhere, from tables under FLR's slot names or from a Report.sso.

    It has `refpoints`, `forecast` and `project`, as a fit does, and `mse` takes it.
    """
    return AssessedStock(Path(folder))
