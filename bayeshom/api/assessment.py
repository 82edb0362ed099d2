"""An assessment as users hold it: load it, change its priors, fit it, and study it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayeshom.api.fit import Fit
from bayeshom.api.progress import checked_seed, executor, progress_bar, sampler_settings
from bayeshom.api.study import Study
from bayeshom.assessments import kind_named
from bayeshom.assessments.builder import Builder
from bayeshom.assessments.definition import Definition, Header, SamplerSettings
from bayeshom.errors import InputError, unknown
from bayeshom.inference import fit as core
from bayeshom.inference.point import classical_estimate, find_map
from bayeshom.inference.posterior import sample_posterior
from bayeshom.io.folder import ModelFolder
from bayeshom.io.sources import read_sources
from bayeshom.io.text import merge, nest
from bayeshom.priors.files import PriorSet, available, load_priors
from bayeshom.report import page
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
    _changes: tuple[Mapping[str, Any], ...] = field(default_factory=tuple)

    def _define(self, base: str = "default") -> Definition:
        folder = self._folder.priors_folder
        base = base if base in available(folder) else "default"
        priors = load_priors(self._prior_set or base, folder, self._bare.variant, base)
        definition = replace(self._bare, priors=priors)
        for changes in self._changes:
            definition = definition.with_priors(changes, "the changed priors")
            definition.require_in_use(changes, "the changed priors")
        definition.check(self._required)
        return definition

    @cached_property
    def _default(self) -> Definition:
        return self._define()

    @cached_property
    def _published(self) -> Definition:
        return self._define("published")

    @cached_property
    def _builder(self) -> Builder:
        return self._default.build()

    @property
    def _edited(self) -> Builder | None:
        built = "_builder" in vars(self)
        return self._builder if built and self._default.is_edited_in(self._builder) else None

    @property
    def model(self) -> Any:
        """The `pymc.Model`. What you add to it is part of this assessment's `sample` and `map`."""
        return self._builder.model

    @property
    def warnings(self) -> list[str]:
        """What looks wrong in the data, though it does not stop a fit."""
        return list(self._default.inputs.warnings)

    def priors(self) -> pd.DataFrame:
        """Each parameter's prior, with its 95% range, unit and reason."""
        return self._default.priors_table()

    def with_priors(self, prior_set: str | Path | None = None, /, **changes: Any) -> "Assessment":
        """A copy under a named set or a prior file, or with single priors changed.

        A change is a number (fixed), a dict as in a prior file, or a PreliZ distribution.
        """
        if self._edited:
            raise InputError("Change the priors first, then add to the PyMC model.")
        changed = replace(
            self, _prior_set=prior_set or self._prior_set, _changes=(*self._changes, changes)
        )
        changed._check_priors()
        return changed

    def _check_priors(self) -> None:
        """A change may suit only the published set, as when it adjusts a fixed value."""
        try:
            _ = self._default
        except InputError as error:
            try:
                if not any(self._changes):
                    raise
                _ = self._published
            except InputError:
                raise error from None

    def _wrap(self, result: core.Fit) -> Fit:
        fit = Fit(result.idata, result._definition)
        fit._priors_folder = self._folder.priors_folder
        return fit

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
        """The posterior, by NUTS. The same seed gives the same draws."""
        given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        settings, done = sampler_settings(self._default, given), {}
        with progress_bar("Sampling", progress) as update:

            def advance(chain: int, count: int) -> None:
                done[chain] = count
                update(
                    sum(done.copy().values()), settings.chains * (settings.tune + settings.draws)
                )

            result = sample_posterior(
                self._default, settings, checked_seed(seed), builder=self._edited, progress=advance
            )
        if self._default.header.compare_with_hessian and not self._edited:
            self._add_hessian(result)
        return self._wrap(result)

    def _add_hessian(self, posterior: core.Fit) -> None:
        """The classical answer to set beside the posterior: the MAP under the published priors."""
        try:
            point = find_map(replace(self, _prior_set=None, _changes=())._published, starts=1)
        except InputError:
            return
        if point.converged:
            scalars = [n for n in point._units if not point._dims(n) and point._interval(n)[1] > 0]
            names = [n for n in (*trajectory_names(point), *scalars) if n in posterior._units]
            intervals = {n: (("statistic", *point._dims(n)), point._interval(n)) for n in names}
            posterior.idata["hessian"] = xr.Dataset(
                intervals, {"statistic": ["estimate", "sd", "lower", "upper"]}
            )

    def map(self, *, seed: int = 0, starts: int = 5) -> Fit:
        """The maximum a posteriori fit, with Hessian and delta-method errors."""
        definition = self._default if self._edited else self._published
        return self._wrap(find_map(definition, checked_seed(seed), starts, builder=self._edited))

    def classical(self) -> Fit:
        """The source's own estimator where that is no MAP: XSA, or the functional regression."""
        return self._wrap(classical_estimate(self._published))

    def _method(
        self, method: str, sampler: Mapping[str, Any] | None
    ) -> tuple[Definition, SamplerSettings | None]:
        if self._edited:
            raise InputError(
                "Studies build the model again, so they cannot use a changed PyMC model."
            )
        if method not in ("nuts", "map"):
            raise unknown("method", method, ["nuts", "map"])
        if method == "map":
            return self._published, None
        return self._default, sampler_settings(self._default, sampler or {})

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
        with executor(workers, scheduler, resume) as pool:
            result = retrospective.retrospective(
                definition, settings, pool, peels, fixed_window, hindcast, checked_seed(seed)
            )
        return Study._of(result)

    def profile(
        self,
        values: Mapping[str, Sequence[float] | None],
        *,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        resume: str | Path | None = None,
    ) -> Study:
        """The MAP objective over the values of one parameter or a pair."""
        with executor(workers, scheduler, resume) as pool:
            return Study._of(
                profile.profile(self._method("map", None)[0], values, pool, checked_seed(seed))
            )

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
        or one of the model's operating models.
        """
        (definition, settings), seed = self._method(method, sampler), checked_seed(seed)
        if scenario not in (
            valid := ["self", "bootstrap", "calibration", *definition.kind.scenarios]
        ):
            raise unknown("scenario", scenario, valid)
        with executor(workers, scheduler, resume) as pool:
            if scenario == "self":
                result = simulation.self_test(
                    truth or self.map(), definition, settings, pool, replicates, seed
                )
            elif scenario == "bootstrap":
                result = simulation.bootstrap(self.map(), pool, replicates, seed)
            elif scenario != "calibration":
                result = simulation.operating_model_test(
                    scenario, definition, settings, pool, replicates, seed
                )
            elif settings is None:
                raise InputError("Calibration tests the posterior. Run it without --map.")
            else:
                result = calibration.calibration(definition, settings, pool, replicates, seed)
        return Study._of(result)

    def _overview(self) -> list[str]:
        inputs, years = self._default.inputs, self._default.inputs.coords["year"]
        count = sum(
            int(pd.Series(self._default.shape_of(self._default.parameters[n])).prod())
            for n in self._default.free
        )
        return [
            f"{years[0]}-{years[-1]}; {count} free parameters under the priors "
            f"'{self._default.priors.name}'.",
            "Data: "
            + ", ".join(f"{s.name} ({len(set(s.years))} years)" for s in inputs.series)
            + ".",
            "Variants: " + ", ".join(self._folder.variants) + ".",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def __repr__(self) -> str:
        return "\n".join([self._default.title, *self._overview()])

    def _repr_html_(self) -> str:
        section = page.Section(
            "", self._overview(), {"Priors, with their 95% ranges": self.priors()}
        )
        return page.render(self._default.title, [section], fragment=True)


def load(
    model: str | Path,
    variant: str | None = None,
    *,
    priors: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    data: Mapping[str, Any] | None = None,
) -> Assessment:
    """A bundled model by name, or a folder with a model.toml.

    `settings` changes keys of model.toml or of the priors, such as {"last_year": 2015} or
    {"steepness.fixed": 0.8}. `data` replaces tables by name, with DataFrames or paths.
    """
    folder = ModelFolder.open(model)
    variant, where = folder.variant_name(variant), str(folder.file)
    configuration, changes = folder.configuration(variant), nest(settings or {})
    known = [
        *Header.model_fields,
        *kind_named(str(configuration.get("kind")), where).settings.model_fields,
    ]
    prior_changes = changes.pop("priors") if isinstance(changes.get("priors"), dict) else {}
    loose = {key: changes.pop(key) for key in list(changes) if key not in known}
    bare = Definition(folder.name, variant, where, merge(configuration, changes), {}, PriorSet(""))
    _ = bare.settings
    tables, required = read_sources(bare.header.data, folder, data or {})
    assessment = Assessment(replace(bare, tables=tables), folder, required, priors)
    if loose:
        names = [key for p in assessment._bare.inputs.parameters for key in (p.name, p.role) if key]
        for key in set(loose) - set(names):
            raise unknown("setting or prior", key, dict.fromkeys([*known, *names]))
    return assessment.with_priors(**prior_changes, **loose)
