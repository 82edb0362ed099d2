"""An assessment as users hold it: load it, change its priors, fit it, and study it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayeshom.advice.options import ForecastAssumptions, ForecastOptions, RefpointsOptions
from bayeshom.advice.reliance.layers import USUAL_DRAWS
from bayeshom.api.fit import Fit, public_fit, result_of
from bayeshom.api.progress import checked_seed, executor, progress_bar, sampler_settings
from bayeshom.api.reliance import PriorLayers
from bayeshom.api.study import Study, public
from bayeshom.assessments.kinds import kind_named
from bayeshom.errors import InputError, check_limit, refuse_options, unknown
from bayeshom.inference.density.graph import check_against_equations
from bayeshom.inference.point.estimation import classical_estimate, find_map
from bayeshom.inference.results import fit as core
from bayeshom.inference.sampling.posterior import sample_posterior
from bayeshom.io import migrate
from bayeshom.io.data_files import read_sources
from bayeshom.io.folder import ModelFolder
from bayeshom.io.prior_files import PriorFiles
from bayeshom.io.schema import validate
from bayeshom.io.text import nest
from bayeshom.modelling.definition import Definition
from bayeshom.modelling.edited_model import EditedModel
from bayeshom.modelling.extension import Additions, Extension
from bayeshom.modelling.header import Header, SamplerSettings
from bayeshom.modelling.identity import model_fingerprint
from bayeshom.modelling.set_data import SET_DATA
from bayeshom.parallel import exclusively
from bayeshom.priors.derived import quantity_and_year
from bayeshom.priors.files import PriorSet, load_priors, variants_needed
from bayeshom.studies import calibration, profile, retrospective, simulation
from bayeshom.studies.refit import trajectory_names


@dataclass(frozen=True, repr=False, eq=False)
class Assessment:
    """A model with its data. `sample` uses the default priors and `map` the published ones,
    unless a prior set has been chosen."""

    _bare: Definition  # without priors
    _folder: ModelFolder
    _required: set[str]
    _prior_set: str | Path | None = None
    _changes: tuple[tuple[Mapping[str, Any], str], ...] = ()  # each with its source

    @exclusively()
    def _define(self, base: str = "default") -> Definition:
        files = PriorFiles.read(self._folder.priors_folder)
        bare = self._bare
        if base == "published":
            bare = replace(
                bare, configuration={**bare.kind.point_fit_defaults, **bare.configuration}
            )
        wanted = [*(["laplace"] if base == "published" and bare.header.laplace else []), base]
        base = next((name for name in wanted if name in files.names()), "default")
        chosen = self._prior_set or base
        if self._folder.variant_name(bare.variant, *variants_needed(chosen, files)) != bare.variant:
            raise InputError(
                f"The priors '{chosen}' are for a variant with other equations. Give them as "
                "priors=... when you load the model, which then takes that variant too."
            )
        variants = list(self._folder.variants)
        priors = load_priors(chosen, files, bare.variant, bare.parameter_set.uses, base, variants)
        definition = replace(bare, priors=priors)
        for changes, source in self._changes:
            definition = definition.with_priors(changes, source)
            definition.parameter_set.require_in_use(changes, source)
        definition.check(self._required)
        check_against_equations(definition)
        return definition

    @cached_property
    def _default(self) -> Definition:
        return self._define()

    @cached_property
    def _published(self) -> Definition:
        return self._define("published")

    @cached_property
    def _live(self) -> EditedModel:
        return EditedModel(self._default)

    def _settled(self) -> "Assessment":
        """This assessment with what has been done to its `model` so far, as plain values."""
        edits = self._live.edits() if "_live" in vars(self) else None
        if edits is None:
            return replace(self) if self._bare.extensions else self  # extensions run again
        changes = (*self._changes, (edits.priors, SET_DATA))
        return replace(self, _bare=edits.on(self._bare), _changes=changes)

    @property
    def model(self) -> Any:
        """The `pymc.Model`. What you add to it, or set with `pm.set_data`, is fitted."""
        return self._live.model

    @property
    def warnings(self) -> list[str]:
        """What looks wrong in the data or the priors, though it does not stop a fit."""
        return definition_of(self).warnings

    def priors(self) -> pd.DataFrame:
        """Each parameter's prior, with its 95% range, unit, reason and source."""
        return definition_of(self).parameter_set.table()

    def with_priors(self, prior_set: str | Path | None = None, /, **changes: Any) -> "Assessment":
        """A copy under a named set or a prior file, or with single priors changed.

        A change is a number (fixed), a dict as in a prior file, a PreliZ distribution or
        `pm.X.dist(...)`.
        """
        now = self._settled()
        changed = replace(
            now,
            _prior_set=prior_set or self._prior_set,
            _changes=(*now._changes, (changes, "the changed priors")),
        )
        changed._check_priors()
        return changed

    def extend(self, function: Extension) -> "Assessment":
        """A copy whose PyMC model is added to by `function(model)`, in every fit and refit.

        The function runs inside the model's context. A refit may have fewer years, so it should
        take them from `model.coords["year"]`.
        """
        if not callable(function):
            raise InputError(
                "extend takes a function of the PyMC model, such as `def add(model):`."
            )
        now = self._settled()
        return replace(now, _bare=replace(now._bare, extensions=(*now._bare.extensions, function)))

    def _check_priors(self) -> None:
        """A change may suit only the published set, as when it adjusts a fixed value."""
        try:
            _ = self._default
        except InputError as error:
            try:
                if not any(changes for changes, _ in self._changes):
                    raise
                _ = self._published
            except InputError:
                raise error from None

    def _wrap(self, result: core.Fit) -> Fit:
        return public_fit(result, self._folder.priors_folder)

    @exclusively()
    def sample(
        self,
        *,
        seed: int = 0,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> Fit:
        """The posterior, by NUTS. On one machine, the same seed gives the same draws."""
        given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        definition = definition_of(self)
        settings = sampler_settings(definition, given)
        with progress_bar("Sampling", progress) as update:
            result = sample_posterior(definition, settings, checked_seed(seed), progress=update)
        if definition.header.compare_with_hessian and not definition.is_edited:
            self._add_hessian(result)
        return self._wrap(result)

    def sample_prior(
        self, posterior: Fit | None = None, *, draws: int = USUAL_DRAWS, seed: int = 0
    ) -> PriorLayers:
        """The priors alone, and the priors given only that the catches were taken, each beside the
        posterior for depletion, MSY and the advised catch. Its `idata` has the draws of all three.

        The `posterior` of this assessment is sampled too, unless it is given.
        """
        check_limit("draws in all", draws, least=400)
        if posterior is None:
            posterior = self.sample(seed=seed)
        elif not isinstance(posterior, Fit) or model_fingerprint(
            result_of(posterior).definition
        ) != model_fingerprint(definition_of(self)):
            raise InputError(
                "sample_prior takes the posterior of this very assessment, under the same priors. "
                "Give that, or leave it out."
            )
        return posterior.sample_prior(draws=draws, seed=seed)

    def _add_hessian(self, posterior: core.Fit) -> None:
        """The classical answer to set beside the posterior: the MAP under the published priors."""
        try:
            point = find_map(replace(self, _prior_set=None, _changes=())._published, starts=1)
        except InputError:
            return
        if point.converged:
            scalars = [n for n in point.units if not point.dims(n) and point.interval(n)[1] > 0]
            names = [n for n in (*trajectory_names(point), *scalars) if n in posterior.units]
            intervals = {n: (("statistic", *point.dims(n)), point.interval(n)) for n in names}
            posterior.idata["hessian"] = xr.Dataset(
                intervals, {"statistic": ["estimate", "sd", "lower", "upper"]}
            )

    def map(self, *, seed: int = 0, starts: int | None = None) -> Fit:
        """The maximum a posteriori fit, with Hessian and delta-method errors."""
        definition = definition_of(self, "published")
        return self._wrap(find_map(definition, checked_seed(seed), starts, weighs_priors=True))

    def laplace(self, *, seed: int = 0, starts: int | None = None) -> Fit:
        """The MAP with the random effects integrated out, under the prior set `laplace` if any."""
        return self._by("laplace").map(seed=seed, starts=starts)

    def _by(self, method: str) -> "Assessment":
        if method not in (valid := ["nuts", "map", "laplace"]):
            raise unknown("method", method, valid)
        if method != "laplace":
            return self
        bare = (now := self._settled())._bare
        return replace(
            now, _bare=replace(bare, configuration={**bare.configuration, "laplace": True})
        )

    def classical(self) -> Fit:
        """The source's own estimator where that is no MAP: XSA, or the functional regression."""
        return self._wrap(classical_estimate(definition_of(self, "published")))

    def _method(
        self, method: str, sampler: Mapping[str, Any] | None
    ) -> tuple[Definition, SamplerSettings | None]:
        if method != "nuts":
            definition = definition_of(self._by(method), "published")
            refuse_options(sampler or {}, "only a posterior is sampled, and these are point fits")
            return definition, None
        definition = definition_of(self)
        return definition, sampler_settings(definition, sampler or {})

    def retro(
        self,
        peels: int = 5,
        *,
        method: str = "nuts",
        fixed_window: bool = False,
        hindcast: bool = True,
        seed: int = 0,
        sampler: Mapping[str, Any] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        resume: str | Path | None = None,
    ) -> Study:
        """Retrospective peels with Mohn's rho, and hindcast skill (MASE)."""
        definition, settings = self._method(method, sampler)
        if any(isinstance(extension, Additions) for extension in definition.extensions):
            raise InputError(
                "A changed PyMC model holds its years, so it cannot be peeled. Make the additions "
                "in a function of the model, and give that to extend()."
            )
        with executor(workers, scheduler, resume) as pool:
            result = retrospective.retrospective(
                definition, settings, pool, peels, fixed_window, hindcast, checked_seed(seed)
            )
        return public(result)

    def profile(
        self,
        values: Mapping[str, Sequence[float] | None],
        *,
        laplace: bool = False,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        resume: str | Path | None = None,
    ) -> Study:
        """The MAP objective over the values of one parameter or a pair."""
        definition, _ = self._method("laplace" if laplace else "map", None)
        with executor(workers, scheduler, resume) as pool:
            return public(profile.profile(definition, values, pool, checked_seed(seed)))

    def simtest(
        self,
        scenario: str = "self",
        *,
        replicates: int = 100,
        method: str = "nuts",
        truth: Fit | None = None,
        seed: int = 0,
        sampler: Mapping[str, Any] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        resume: str | Path | None = None,
    ) -> Study:
        """Refit simulated data.

        `scenario` is `self` (data from `truth`, by default the MAP), `bootstrap`, `calibration`,
        one of the model's operating models, or `process`, which also draws a model's states anew.
        """
        definition, settings = self._method(method, sampler)
        definition.require_observations("a simulation test")
        seed = checked_seed(seed)
        own = [*definition.kind.scenarios, *(["process"] if definition.states else [])]
        if scenario not in (valid := ["self", "bootstrap", "calibration", *own]):
            raise unknown("scenario", scenario, valid)
        if scenario not in ("self", "process"):
            refuse_options({"truth": truth}, f"the scenario {scenario} has a truth of its own")
        if scenario == "bootstrap":
            refuse_options(sampler or {}, "a bootstrap is of point fits")
        with executor(workers, scheduler, resume) as pool:
            if scenario in ("self", "process"):
                source = result_of(truth or self._by(method).map())
                result = simulation.self_test(
                    source, definition, settings, pool, replicates, seed, scenario == "process"
                )
            elif scenario == "bootstrap":
                result = simulation.bootstrap(
                    result_of(self._by(method).map()), pool, replicates, seed
                )
            elif scenario != "calibration":
                result = simulation.operating_model_test(
                    scenario, definition, settings, pool, replicates, seed
                )
            elif settings is None:
                raise InputError("Calibration tests the posterior. Run it without --map.")
            else:
                result = calibration.calibration(definition, settings, pool, replicates, seed)
        return public(result)

    def _overview(self) -> list[str]:
        inputs = self._default.inputs
        years = self._default.inputs.coords["year"]
        count = sum(
            int(pd.Series(self._default.parameter_set.shape_of(self._default.parameters[n])).prod())
            for n in self._default.free
        )
        return [
            f"{years[0]}-{years[-1]}; {count} free parameters under the priors "
            f"'{self._default.priors.name}'.",
            "Data: "
            + ", ".join(f"{s.name} ({len(set(s.years))} years)" for s in inputs.series)
            + ("." if inputs.series else "only the catch."),
            "Variants: " + ", ".join(self._folder.variants) + ".",
            *(f"Warning: {warning}" for warning in self.warnings),
            *self._default.notes,
        ]

    def __repr__(self) -> str:
        return "\n".join([self._default.title, *self._overview()])

    def _repr_html_(self) -> str:
        from bayeshom.report import page

        section = page.Section(
            "", self._overview(), {"Priors, with their 95% ranges": self.priors()}
        )
        return page.render(self._default.title, [section], fragment=True)


def definition_of(assessment: Assessment, base: str = "default") -> Definition:
    """With the user's edits, under `base` unless a prior set has been chosen."""
    now = assessment._settled()
    return now._published if base == "published" else now._default


def point_model(assessment: Assessment, method: str) -> Definition:
    """What `map` or `laplace` would fit."""
    return assessment._method(method, None)[0]


def _refuse_unsettled(unsettled: Mapping[str, str], where: str) -> None:
    if unsettled:
        listed = "".join(f"\n- {name}: {text}" for name, text in unsettled.items())
        raise InputError(
            f"{where}: the model cannot be fitted while anything is listed under [unsettled]. "
            f"Settle each of these, then delete its line there.{listed}"
        )


def _check_forecast(settings: Mapping[str, Any], where: str) -> None:
    if points := sorted(
        settings.keys()
        & ForecastOptions.model_fields.keys() - ForecastAssumptions.model_fields.keys()
    ):
        raise InputError(f"{where}: {points[0]} is a reference point. Move it to [refpoints].")
    validate(ForecastAssumptions, settings, where)


def _check_refpoints(settings: Mapping[str, Any], where: str) -> None:
    """Now, because the report reads them only after the fit."""
    for name, value in validate(RefpointsOptions, settings, where):
        if isinstance(settings.get(name), bool) and not isinstance(value, bool):
            raise InputError(f"{where}: {name} is not true or false. Give a number, or remove it.")


@exclusively()
def load(
    model: str | Path,
    variant: str | None = None,
    *,
    priors: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    data: Mapping[str, Any] | None = None,
) -> Assessment:
    """A bundled model by name, or a folder with a model.toml.

    `variant` may name several, as in "fox+state-space".
    `settings` changes keys of model.toml or of the priors, such as {"last_year": 2015} or
    {"steepness.fixed": 0.8}. `data` replaces tables by name, with DataFrames or paths.
    """
    folder = ModelFolder.open(model)
    needed = variants_needed(priors, PriorFiles.read(folder.priors_folder)) if priors else []
    variant = folder.variant_name(*needed, variant)
    where = str(folder.file)
    configuration = folder.configuration(variant)
    changes = nest(settings or {})
    kind = kind_named(str(configuration.get("kind")), where)
    known = [*Header.model_fields, *kind.settings.model_fields]
    prior_changes = changes.pop("priors") if isinstance(changes.get("priors"), dict) else {}
    loose = {key: changes.pop(key) for key in list(changes) if key not in known}
    bare = Definition(
        name=folder.name,
        kind=kind,
        variant=variant,
        where=where,
        configuration=folder.configuration(variant, changes),
        tables={},
        priors=PriorSet(""),
    )
    _ = bare.settings
    _refuse_unsettled(bare.header.unsettled, where)
    _check_forecast(bare.header.forecast, f"{where}, [forecast]")
    _check_refpoints(bare.header.refpoints, f"{where}, [refpoints]")
    tables, required = read_sources(bare.header.data, folder, data or {}, kind.sample_tables)
    assessment = Assessment(replace(bare, tables=tables), folder, required, priors)
    if loose:
        names = [key for p in assessment._bare.inputs.parameters for key in (p.name, p.role) if key]
        if refused := sorted(
            key
            for key in migrate.with_todays_names(loose)
            if key not in names and not quantity_and_year(key)
        ):
            key = refused[0]
            raise unknown("setting or prior", key, dict.fromkeys([*known, *names]))
    return assessment.with_priors(**prior_changes, **loose)
