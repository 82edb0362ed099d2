"""Advice for any stock: a fit, or one that was assessed elsewhere."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from bayeshom.advice import forecast, projection, reference_points
from bayeshom.advice.basis import Basis
from bayeshom.advice.density_dependence import Growth
from bayeshom.api.study import Study, public
from bayeshom.errors import InputError
from bayeshom.inference.fit import Fit
from bayeshom.io.schema import validate
from bayeshom.studies import study


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


class Advised:
    _result: Fit | None = None

    @cached_property
    def _basis(self) -> Basis:
        """Made on first use, as not every fit is of a stock."""
        assert self._result
        return Basis.of_fit(self._result)

    @property
    def _fit_id(self) -> str:
        return self._result.id if self._result else ""

    def refpoints(self, *, density_dependence: Any = None, **options: Any) -> Study:
        """Per-recruit and ICES reference points. The options are listed in docs/advice.md."""
        fit, given = self._basis.fit, _given(options)
        usual = dict(fit.definition.header.refpoints) if fit else {}
        if given.get("breakpoint") == "free":
            usual.pop("breakpoint", None)
            del given["breakpoint"]
        chosen = validate(reference_points.Options, usual | given, "refpoints")
        growth = _growth(density_dependence)
        return public(reference_points.reference_points(self._basis, chosen, growth), self._fit_id)

    @cached_property
    def _default_refpoints(self) -> Study:
        return self.refpoints()

    def _with_points(
        self, given: dict[str, Any], wanted: Sequence[str], source: study.Study | None
    ) -> dict[str, Any]:
        """Fill in the reference points that were not given."""
        if missing := [key for key in wanted if key not in given]:
            values = (source or self._default_refpoints).table.set_index("point").value.dropna()
            given = given | {
                k: float(values[n]) for k in missing if values.get(n := forecast.POINTS[k], 0) > 0
            }
        return given

    def forecast(self, *, refpoints: study.Study | None = None, **options: Any) -> Study:
        """The ICES catch options. Reference points that are not given come from `refpoints`."""
        validate(forecast.Options, _given(options), "forecast")
        chosen = forecast.Options(
            **self._with_points(_given(options), list(forecast.POINTS), refpoints)
        )
        return public(forecast.forecast(self._basis, chosen), self._fit_id)

    def project(
        self,
        *,
        rules: Mapping[str, projection.Rule] | None = None,
        refpoints: study.Study | None = None,
        density_dependence: Any = None,
        **options: Any,
    ) -> Study:
        """Stochastic projections and their decision table. See docs/advice.md."""
        return project_members([self], [1.0], rules, refpoints, density_dependence, options)


def _growth(source: Any) -> Growth | None:
    if source is None:
        return None
    fit = source._result if isinstance(source, Advised) else None
    return Growth.read(fit or source)


def project_members(
    members: Sequence[Advised],
    weights: Sequence[float],
    rules: Mapping[str, projection.Rule] | None,
    refpoints: study.Study | None,
    density_dependence: Any,
    options: Mapping[str, Any],
) -> Study:
    first, given = members[0], _given(options)
    validate(projection.Options, given, "project")
    if given.get("advice_rule"):
        if len(members) > 1 and not (refpoints or {"fmsy", "btrigger"} <= set(given)):
            raise InputError("For an ensemble, the advice rule needs fmsy and btrigger. Give both.")
        given = first._with_points(given, ["fmsy", "btrigger"], refpoints)
        if not {"fmsy", "btrigger"} <= set(given):
            raise InputError("No FMSY was found for the advice rule. Give fmsy and btrigger.")
    elif not (rules or len(given.get("catches", ())) or len(given.get("f", ()))):
        given["catches"] = projection.default_catches(first._basis)
    if refpoints:
        given = first._with_points(given, ["blim"], refpoints)
    growth = _growth(density_dependence)
    result = projection.project(
        [m._basis for m in members], weights, projection.Options(**given), rules, growth
    )
    return public(result, first._fit_id if len(members) == 1 else "")


def saved_refpoints(stock: Advised, folders: Sequence[Path]) -> study.Study | None:
    """What `refpoints` wrote for this very fit or stock, if anything."""
    wanted = stock._fit_id, reference_points.title_for(stock._basis)
    found = (study.read_study(folder / "refpoints.json") for folder in folders)
    return next((saved for saved in found if saved and (saved.fit_id, saved.title) == wanted), None)


class AssessedStock(Advised):
    def __init__(self, folder: Path) -> None:
        self._basis = Basis.of_tables(folder)

    def __repr__(self) -> str:
        years = self._basis.stock.years
        return f"{self._basis.label}: an assessed stock, {years[0]}-{years[-1]}"


def open_stock(folder: str | Path) -> AssessedStock:
    """A stock assessed elsewhere, from tables under FLR's slot names.

    It has `refpoints`, `forecast` and `project`, as a fit does.
    """
    return AssessedStock(Path(folder))
