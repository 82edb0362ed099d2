"""Building a PyMC model from a model's declarations, with a record of what each part is."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform

from bayeshom.engine import Tensor
from bayeshom.errors import InputError, unknown
from bayeshom.modelling import likelihood
from bayeshom.modelling.coordinates import Coordinates, Pooling, eased_offset, offset
from bayeshom.modelling.covariates import log_effect
from bayeshom.modelling.declaration import (
    UNITS,
    Inputs,
    Parameter,
    data_name,
    process_name,
    sample_size_name,
    values_name,
)
from bayeshom.modelling.normal_terms import NormalTerm, Process
from bayeshom.modelling.resolving import is_top_level
from bayeshom.priors.derived import SINGLE, YEARLY, Derived
from bayeshom.priors.families import POSITIVE, Bounds
from bayeshom.priors.prior import Prior
from bayeshom.priors.variables import Variable, create_variable

# Asking for more than the stock can supply costs as much as a lognormal error of this size.
_EXCESS_HARVEST_SD = 0.02
CATCH_NOT_TAKEN = "catch_not_taken"


def swappable(inputs: Inputs) -> dict[str, np.ndarray]:
    """The data that a refit can change without changing the graph, by name in the model."""
    data = {data_name(name): a for name, a in inputs.arrays.items() if a.dtype.kind == "f"}
    for series in inputs.series:
        data[values_name(series.name)] = series.values
        if series.sample_size is not None:
            data[sample_size_name(series.name)] = series.sample_size
    return data


class Builder:
    """`model["name"]` is a parameter and `model.data("name")` an input array."""

    def __init__(
        self,
        inputs: Inputs,
        parameters: Mapping[str, Parameter],
        priors: Mapping[str, Prior],
        needs_curvature: bool = False,
        derived: Mapping[str, Derived] = {},
    ) -> None:
        self.inputs = inputs
        self._parameters = parameters
        self._priors = priors
        self.needs_curvature = needs_curvature  # so a search must carry more than the gradient
        self._derived = derived
        self.derived_keys: dict[str, str] = {}  # of those priors, by their potentials' names
        self._with_covariates: set[str] = set()  # the series and processes that have taken theirs
        self.coords = inputs.coords
        self.series = {series.name: series for series in inputs.series}
        self.units: dict[str, str] = {}  # of everything that is reported
        self.constraint: Tensor | None = None  # the potential that is neither prior nor data
        self.catch_limit = (
            ""  # what a catch does when that acts, in words with {where} for the draws
        )
        self.expected: dict[str, Tensor] = {}  # by series
        self.constants: dict[str, Tensor] = {}
        self.restated: dict[str, Tensor] = {}  # terms that a point fit minimises in another form
        self._of_deviations: set[str] = set()  # the penalties that are no belief
        self.own_names: set[str] = set()  # before any extension
        self.coordinates: dict[str, Coordinates] = {}
        self.fitted_marks: dict[str, Tensor] = {}
        self.pooling: Pooling | None = None
        self.followers: tuple[
            str, ...
        ] = ()  # states in which the errors are linear, given the rest
        self.state_limits: set[str] = set()
        self.processes: dict[str, Process] = {}  # by the name of their states
        self.normal_terms: dict[str, NormalTerm] = {}  # by the name of their variable or potential
        # For a series with gaps: their years, and the logs of what is expected in them.
        self.unobserved: dict[str, tuple[np.ndarray, Tensor]] = {}
        # For a series whose missing values a Laplace fit takes for random effects: their SDs.
        self.sds_of_missing: dict[str, Tensor] = {}
        self.penalty_sds: dict[str, list[str]] = {}  # the parameters that are each one's SDs
        self.variables: dict[str, Variable] = {}
        coords = inputs.coords | {k: v for s in inputs.series for k, v in s.coords.items()}
        self.pymc = pm.Model(coords=coords)
        with self.pymc:
            for name, array in swappable(inputs).items():
                pm.Data(name, np.asarray(array, float), shape=array.shape)
            for name, prior in priors.items():
                dims = parameters[name].dims
                self.variables[name] = variable = create_variable(
                    name, priors, dims, self.variables
                )
                if prior.is_fixed:
                    pm.Deterministic(name, variable.value, dims=dims or None)
                self.units[name] = parameters[name].own_unit

    def __getitem__(self, name: str) -> Tensor:
        return self.variables[name].value

    def get(self, name: str) -> Tensor | None:
        return self.variables[name].value if name in self else None

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def is_free(self, name: str) -> bool:
        return self.variables[name].random is not None

    def is_top_level(self, name: str) -> bool:
        """Of a parameter's prior, or a penalty. One whose SD is estimated speaks through that."""
        if name in self:
            return is_top_level(self._parameters[name], self._priors[name])
        has_free_sd = any(map(self.is_free, self.penalty_sds.get(name, ())))
        return not (has_free_sd or name in self._of_deviations)

    def prior_of(self, name: str) -> Prior:
        """Its numbers may change between refits, so the equations take them from `pymc`."""
        return self._priors[name]

    def is_flat(self, name: str) -> bool:
        return self._priors[name].distribution == "Flat"

    def sums_to_zero(self, name: str) -> bool:
        return self._priors[name].distribution == "ZeroSumNormal"

    def is_sampled_as_log(self, name: str) -> bool:
        return isinstance(self.pymc.rvs_to_transforms.get(self[name]), LogTransform)

    def ranges_over(self, name: str, support: Bounds) -> bool:
        return self.variables[name].random is self[name] and self._priors[name].support == support

    def support_of(self, name: str) -> Bounds:
        return self._priors[name].support

    def coordinate_of(self, name: str) -> Tensor:
        """What a fit moves in a parameter's place."""
        return self.pymc.rvs_to_values[self.variables[name].random]

    def sample_as(self, name: str, coordinates: Coordinates) -> None:
        # Such a variable may be shifted and stretched.
        is_bounded = np.isfinite(coordinates.support[0]) and coordinates.support != POSITIVE
        if self.ranges_over(name, coordinates.support) or (
            (is_bounded or coordinates.even_if_noncentred)
            and self.support_of(name) == coordinates.support
        ):
            self.coordinates[name] = coordinates

    def sample_about(self, name: str, centre: Tensor, same: Tensor | None = None) -> None:
        """For sampling only, by its distance from a centre that follows other parameters."""
        bounds = self.support_of(name)
        if np.isfinite(bounds).all():
            self.sample_as(name, eased_offset(self[name], centre, bounds, same))
        else:
            self.sample_as(name, replace(offset(self[name], centre, same), suits_map=False))

    def is_fitted(self, series: str) -> Tensor:
        """For sampling coordinates: 1 for each observation, or 0 if a study has left it out."""
        shape = self.series[series].years.shape
        return self.fitted_marks.setdefault(series, pytensor.shared(np.ones(shape), shape=shape))

    def data(self, name: str) -> Any:
        array = self.inputs.arrays[name]
        return self.pymc[data_name(name)] if array.dtype.kind == "f" else array

    def has_data(self, name: str) -> bool:
        return name in self.inputs.arrays

    def rows(self, series: str) -> np.ndarray:
        """Where a series' observations lie on the model's `year` axis."""
        return self.series[series].years - self.coords["year"][0]

    def columns(self, series: str) -> np.ndarray:
        """Where they lie on the `age` axis."""
        return self.series[series].bins - self.coords["age"][0]

    def quantity(self, name: str, value: Tensor, *dims: str, unit: str = "") -> Tensor:
        """Report a derived quantity."""
        self.units[name] = unit or UNITS.get(name, "")
        pm.Deterministic(name, pt.as_tensor(value), dims=dims or None)
        return value

    def has_prior_on(self, *quantities: str) -> bool:
        return any(each.quantity in quantities for each in self._derived.values())

    def covariates_of(self, target: str, years: np.ndarray) -> Tensor:
        """Their effect on the log of recruitment, or of a series' catchability."""
        self._with_covariates.add(target)
        return log_effect(self.inputs, target, years, self, self.data)

    def finish(self) -> None:
        """After the kind's equations: add the priors on derived quantities, and see that every
        covariate has found its place."""
        for key, derived in self._derived.items():
            if derived.quantity not in self.units:
                known = [f"{name}_YEAR" for name in YEARLY if name in self.units]
                known += [name for name in SINGLE if name in self.units and name not in self]
                raise unknown("derived quantity", key, known, derived.prior.source)
            value = derived.among(self.pymc.named_vars, self.coords["year"])
            self.derived_keys[derived.add_to_model(key, value).name] = key
        for name, target in self.inputs.covariates.items():
            if target not in self._with_covariates:
                raise InputError(
                    f"[covariates]: this model, under these priors, has no process of {target} for "
                    f"'{name}' to act on. Remove the covariate, or use another model."
                )

    def observe(
        self,
        name: str,
        expected: Tensor,
        spread: Tensor = 0.0,
        known_sd: bool = False,
        correlation: Tensor | None = None,
    ) -> None:
        """Fit a series. For a composition, `expected` is scaled here to sum to 1.

        In a model with a process, the objective is the whole density of a lognormal series' logs.
        """
        series = self.series[name]
        dims = tuple(self.series[name].coords)
        if name in self.inputs.covariates.values():
            expected = expected * pt.exp(self.covariates_of(name, series.years))
        if series.missing is not None:
            expected = expected * ~series.missing
        if series.is_composition:
            expected = expected * (1 / expected.sum(axis=1))[:, None]
        expected = pt.specify_shape(expected, series.values.shape)
        spread = pt.broadcast_to(spread, series.years.shape).astype("float64")
        if not series.is_bulky:
            expected = pm.Deterministic(f"{name}_expected", expected, dims=dims)
        self.expected[name] = expected
        spread = pm.Deterministic(f"{name}_spread", spread, dims=dims[0])
        observed = self.pymc[values_name(name)]
        size = self.pymc.named_vars.get(sample_size_name(name))
        if correlation is None:
            likelihood.observed_variable(series, observed, expected, spread, size)
        else:
            correlation = pm.Deterministic(f"{name}_correlation", correlation)
            likelihood.correlated_variable(series, observed, expected, spread, correlation)
        if self.processes and series.family.has_normal_logs:
            errors = likelihood.log_errors(series, observed, expected, spread, correlation)
            self.normal_terms[series.variable] = errors
            self.constants[series.variable] = -pt.log(observed)
        else:
            constant = series.family.constant(observed, spread if known_sd else None, size)
            self.constants[series.variable] = series.weight * constant

    def process(
        self, name: str, mean: Tensor, sd: Tensor, correlation: Tensor | None = None
    ) -> None:
        """Give states their distribution. Every process comes before the first `observe`."""
        shape = tuple(len(self.coords[dim]) for dim in self._parameters[name].dims)
        self.processes[name] = process = Process(self[name], shape, mean, sd, correlation)
        self.normal_terms[process_name(name)] = term = process.term
        pm.Potential(process_name(name), term.log_density.reshape(shape).sum(axis=1))

    def penalty(self, name: str, value: Tensor) -> None:
        """A penalty that acts as a prior: `value` is subtracted from the log-density."""
        pm.Potential(name, -pt.sum(value))

    def correlate(self, name: str, value: Tensor) -> None:
        """A penalty that turns the independent priors of deviations into a joint one."""
        self._of_deviations.add(name)
        self.penalty(name, value)

    def limit_states(self, name: str, value: Tensor) -> None:
        """A penalty, never below zero, that keeps the processes from going where no stock does."""
        self.state_limits.add(name)
        self.correlate(name, value)

    def restate(self, name: str, value: Tensor) -> None:
        """What a point fit minimises in place of a prior or a penalty, or else besides them.

        The posterior is not affected.
        """
        self.restated[name] = pt.sum(value).astype("float64")

    def normal_penalty(self, name: str, residual: Tensor, sd: str | list[str]) -> None:
        """Squared residuals over 2 sd², with one parameter as the sd, or one for each row."""
        names = [sd] if isinstance(sd, str) else sd
        self.penalty_sds[name] = names
        rows = residual.reshape((len(names), -1))
        value = 0.5 * pt.sum(pt.sqr(rows).sum(axis=1) / pt.stack([self[n] for n in names]) ** 2)
        for free in filter(self.is_free, names):
            value += rows.shape[1] * pt.log(self[free])
        self.penalty(name, value)

    def require_catch(self, excess: Tensor) -> None:
        """Penalise catches that the stock cannot supply, and report where that acts."""
        self.penalise_catch(
            0.5 * excess.sum() / _EXCESS_HARVEST_SD**2,
            "takes over 90% of what an age or the stock can supply {where}, where it is penalised "
            "and not taken in full",
        )
        self.quantity("excess_harvest", pt.sqrt(excess), "year", unit="log of harvest rate / 0.9")

    def penalise_catch(self, value: Tensor, limit: str) -> None:
        """The quantity `excess_harvest` must then be above zero in the years in which it acts."""
        self.constraint = pm.Potential(CATCH_NOT_TAKEN, -value)
        self.catch_limit = limit
