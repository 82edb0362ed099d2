"""A fit as users hold it: estimates, tables, plots, files, checks and advice."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
import xarray as xr

from bayeshom.advice.forecast.bridge import bridge
from bayeshom.advice.forecast.user_rules import Rule
from bayeshom.advice.options import ProjectOptions
from bayeshom.api.keywords import with_keywords
from bayeshom.api.prior_studies import StudiesOfPriors
from bayeshom.api.progress import checked_seed, executor, refuse_refit_options
from bayeshom.api.stock import Advised, basis_of, project_members
from bayeshom.api.study import Study, public
from bayeshom.errors import InputError, look_up, refuse_options
from bayeshom.inference.density.digest import digest_of
from bayeshom.inference.density.graph import graph_for
from bayeshom.inference.point.error_draws import with_error_draws
from bayeshom.inference.results import fit as core
from bayeshom.inference.results.log_prior import top_level_log_prior
from bayeshom.inference.results.same_model import is_model_of
from bayeshom.io.output import check_free, staged, write_csv, write_json
from bayeshom.io.prior_files import PriorFiles
from bayeshom.io.saved import ERROR_DRAWS, FIT_FILE, PRIOR_TERMS, read_tree, write_tree
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.extension import Extension
from bayeshom.parallel import exclusively
from bayeshom.report import fit_tables
from bayeshom.report.cautions import cautions
from bayeshom.report.formatting import shown
from bayeshom.report.sag_options import SagOptions
from bayeshom.report.verdict import remarks, verdict
from bayeshom.studies import comparison, diagnosis, study
from bayeshom.studies.revision import are_successive, last_catch_year, revision

if TYPE_CHECKING:  # what draws is imported late, as matplotlib is slow to load
    from bayeshom.report.style import Figure

FILES = (FIT_FILE, "estimates.csv", "run.json", "report.html")


class Fit(StudiesOfPriors):
    """A posterior or a point estimate. `idata` is the tree that ArviZ takes; `run` is run.json."""

    _peels: Sequence[study.Study] = ()  # in the folder that it was opened from or saved to

    _priors_folder: Path | None = None  # of its model, if it was fitted in this process

    def __init__(self, idata: xr.DataTree, definition: Definition | None = None) -> None:
        self._result = core.Fit(idata, definition)
        self.idata, self.run = idata, self._result.run

    @property
    def converged(self) -> bool:
        return self._result.converged

    @property
    def cautions(self) -> list[str]:
        """Reasons not to believe the assessment, a sentence each. A sound fit has none."""
        return cautions(self._result, self._peels)

    def summary(self, *quantities: str) -> pd.DataFrame:
        """The rows of estimates.csv: posterior median or point estimate, SD and 95% limits."""
        return self._result.summary(*quantities)

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes."""
        from bayeshom.report import fit_plots

        return list(fit_plots.plots_of(self._result))

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's figures, as a matplotlib figure; by default the first."""
        from bayeshom.report import fit_plots

        return look_up("plot", name or self.plots[0], fit_plots.plots_of(self._result))()

    def table(self, name: str = "status") -> pd.DataFrame:
        """One of the report's tables, such as `status`, `ices_summary` or `residuals`."""
        return look_up("table", name, fit_tables.tables_of(self._result, self._peels))()

    @exclusively()
    def save(self, folder: str | Path, *, force: bool = False) -> None:
        """Write fit.nc, estimates.csv, run.json, report.html and the ICES summary table."""
        from bayeshom.report import page

        check_free(Path(folder), FILES, force)
        self._peels = _retrospectives_in(Path(folder))
        with staged(Path(folder), force) as scratch:
            self._write_numbers(scratch)
            self.run["cautions"] = self.cautions
            write_json(scratch / "run.json", self.run)
            html = page.fit_page(self._result, judged_by=self._peels)
            (scratch / "report.html").write_text(html, encoding="utf-8")

    @with_keywords(SagOptions)
    def export(
        self,
        folder: str | Path,
        *,
        sag: bool = False,
        flr: bool = False,
        draws: int | None = None,
        studies: Sequence[study.Study] = (),
        force: bool = False,
        **options: Any,
    ) -> list[str]:
        """Write sag.xml for ICES's standard graphs, flr.csv for FLR's as.FLStock, or both.

        The upload takes this fit's forecast and retrospective from `studies`, or from the folder.
        Gives notes on what was written, and on what it lacks.
        """
        from bayeshom.api.export import export

        chosen: dict[str, Any] = {"sag": sag, "flr": flr, "draws": draws, "force": force}
        return export(self._result, Path(folder), studies=studies, options=options, **chosen)

    def _keep_error_draws(self) -> None:
        """The file holds no code, so an extended model's covariance could not be found again."""
        if (drawn := with_error_draws(self._result)) is not self._result:
            self.idata[ERROR_DRAWS] = drawn.group

    def _write_numbers(self, folder: Path) -> None:
        # A fit that was opened from an earlier format has its settings resolved only now.
        self.idata.attrs["definition"] = json.dumps(self._result.definition.to_json())
        if self._result.definition.extensions and self._result.definition.kind.stock:
            self._keep_error_draws()
        write_tree(self.idata, folder / FIT_FILE)
        write_csv(folder / "estimates.csv", self.summary())
        if "fbar" in self._result.own:
            table = self.table("ices_summary")
            marked = table if self.converged else table.assign(converged=False)
            write_csv(folder / "ices_summary.csv", marked)

    @exclusively()
    def report(
        self, path: str | Path, studies: Sequence[study.Study] = (), *, force: bool = False
    ) -> None:
        """Write the HTML report, with a section for each study."""
        from bayeshom.report import page

        with staged(Path(path).parent, force) as scratch:
            (scratch / Path(path).name).write_text(
                page.fit_page(self._result, studies, self._peels), encoding="utf-8"
            )

    def _like(self, result: core.Fit) -> "Fit":
        fit = Fit(result.idata, result.definition)
        fit._priors_folder = self._priors_folder
        fit.idata.attrs["prior_files"] = self.idata.attrs["prior_files"]
        return fit

    @exclusively()
    def extend(self, *functions: Extension) -> "Fit":
        """This fit, with the functions that its model was extended by, so that it can be refitted.

        A saved fit holds no code. The functions must build the very model that was fitted.
        """
        if not self._result.is_incomplete:
            raise InputError(
                "extend gives a reopened fit the functions that it was fitted with, and this one "
                "lacks none. To add to a model, extend the assessment and fit it."
            )
        if not (functions and all(map(callable, functions))):
            raise InputError("extend takes the function that the model was extended by.")
        definition = replace(self._result.definition, extensions=functions)
        if not is_model_of(definition, self._result):
            raise InputError(
                "That function builds another model than the one that was fitted. Give the same "
                "function, with the same data behind it, or fit the model anew."
            )
        idata = self.idata.copy()
        additions = self.run["additions"] | {"digest": digest_of(definition)}
        idata.attrs["run"] = json.dumps(self.run | {"additions": additions})
        fit = self._like(core.Fit(idata, definition))
        fit._peels = self._peels
        return fit

    def diagnose(
        self,
        *,
        leave_out: bool = False,
        seed: int = 0,
        sampler: Mapping[str, Any] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        resume: str | Path | None = None,
    ) -> Study:
        """Predictive checks, runs tests and LOO; with `leave_out`, a refit without each series."""
        if leave_out:
            self._refittable()
        else:
            reason = "nothing is refitted unless series are left out"
            refuse_refit_options(reason, sampler, workers, scheduler)
        if not self._result.is_posterior:
            refuse_options(sampler or {}, "the refits of a point fit are not sampled")
        settings = self._sampler(sampler) if self._result.is_posterior else None
        with executor(workers, scheduler, resume) as pool:
            return public(
                diagnosis.diagnose(self._result, settings, pool, leave_out, checked_seed(seed)),
                self._result.id,
            )

    def __repr__(self) -> str:
        result = self._result
        lines = [verdict(result), *(f"Caution: {line}" for line in self.cautions), *remarks(result)]
        return "\n".join([result.label, *lines, str(shown(self.table()))])

    def _repr_html_(self) -> str:
        from bayeshom.report import page

        return page.render(
            self._result.label, [page.status_section(self._result, self._peels)], fragment=True
        )


def public_fit(result: core.Fit, priors_folder: Path) -> Fit:
    fit = Fit(result.idata, result.definition)
    fit._priors_folder = priors_folder
    texts = PriorFiles.read(priors_folder).texts
    fit.idata.attrs["prior_files"] = PriorFiles("the files saved with the fit", texts).to_json()
    return fit


def result_of(fit: Fit) -> core.Fit:
    """The fit as the rest of the package works with it."""
    return fit._result


def refittable(fit: Fit) -> Definition:
    return fit._refittable()


@exclusively()
def open_fit(location: str | Path) -> Fit:
    """A saved fit, from its folder or its fit.nc."""
    fit = Fit(read_tree(path := Path(location)))
    if PRIOR_TERMS in fit.idata.children and "log_prior" not in fit.idata.children:
        terms = fit.idata[PRIOR_TERMS].to_dataset()
        graph = graph_for(fit._result.definition)
        fit.idata["log_prior"] = top_level_log_prior(terms, fit._result.group, graph)
    fit._peels = _retrospectives_in(path if path.is_dir() else path.parent)
    return fit


def _retrospectives_in(folder: Path) -> list[study.Study]:
    """An earlier fit's other studies are out of date, but a retrospective is of the model."""
    with suppress(InputError):  # one from a newer release must not cost the fit
        return study.studies_in(folder, "retro")
    return []


def _named(fits: Sequence[Advised] | Mapping[str, Advised]) -> dict[str, Any]:
    """The fit or the assessed stock inside each."""
    if isinstance(fits, Mapping):
        return {name: fit._result or basis_of(fit).assessed for name, fit in fits.items()}
    names = [
        fit.run["model"] + ("" if fit.run["variant"] == "base" else f" {fit.run['variant']}")
        if isinstance(fit, Fit)
        else basis_of(fit).label
        for fit in fits
    ]
    return _named(
        {
            name if names.count(name) == 1 else f"{name} ({number})": fit
            for number, (name, fit) in enumerate(zip(names, fits, strict=True), 1)
        }
    )


def shares_of(
    fits: Sequence[Advised], weights: Sequence[float] | str | None
) -> tuple[list[float], list[str]]:
    """With a finding on how uncertain they are, if they come from stacking."""
    if len(fits) == 1 and weights is not None and list(weights) != [1]:
        raise InputError("weights does not apply: there is only one fit. Remove it.")
    if not isinstance(weights, str):
        return [1.0] * len(fits) if weights is None else list(weights), []
    look_up("weights", weights, {"stacking": None})
    ranking = comparison.rank(named := _named(fits))
    shares = list(ranking.set_index("fit").weight[list(named)])
    return shares, [comparison.weights_in_words(ranking)]


def _forecast_of(fit: Fit, forecasts: Sequence[study.Study]) -> study.Study:
    own = (
        each for each in forecasts if each.kind == "forecast" and each.fit_id == result_of(fit).id
    )
    return next((each for each in own if "assumptions" in each.options), None) or fit.forecast()


def _with_update(
    result: study.Study, fits: Sequence[Any], forecasts: Sequence[study.Study]
) -> study.Study:
    """What two assessments of one stock, of different years, add to a comparison."""
    old, new = sorted(fits, key=lambda fit: last_catch_year(result_of(fit)))
    table, words = revision(result_of(old), result_of(new))
    tables = result.tables | {"revision": table}
    try:
        advice = _forecast_of(old, forecasts), _forecast_of(new, forecasts)
        tables["bridge"], of_bridge = bridge(result_of(old), result_of(new), advice)
    except InputError as error:
        of_bridge = f"There is no bridge between their advice: {str(error).rstrip('.')}."
    return replace(result, tables=tables, findings=[words, of_bridge, *result.findings])


def compare(
    fits: Sequence[Advised] | Mapping[str, Advised],
    *,
    rank: bool = False,
    forecasts: Sequence[study.Study] = (),
) -> Study:
    """Overlay any fits and assessed stocks, and rank posteriors of the same data by LOO.

    With `rank`, fits that cannot be ranked are refused. Two assessments of one stock that end in
    different years also get the revision of the past, and a bridge between their advice. That is
    the advice of their `forecasts`, or else of the assumptions in their model.toml.
    """
    named = _named(fits)
    result = comparison.compare(named, rank)
    if are_successive(list(named.values())):
        result = _with_update(
            result, list(fits.values() if isinstance(fits, Mapping) else fits), forecasts
        )
    return public(result)


@with_keywords(ProjectOptions)
def project(
    fits: Sequence[Fit],
    weights: Sequence[float] | Literal["stacking"] | None = None,
    *,
    rules: Mapping[str, Rule] | None = None,
    refpoints: study.Study | None = None,
    density_dependence: Any = None,
    **options: Any,
) -> Study:
    """Project an ensemble of fits, with equal, given or stacking weights."""
    shares, findings = shares_of(fits, weights)
    result = project_members(fits, shares, rules, refpoints, density_dependence, options)
    result.findings.extend(findings)
    return result
