"""Building a PyMC model from a model's declarations, with a record of what each part is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeshom.assessments import likelihood
from bayeshom.assessments.declaration import UNITS, Inputs, Parameter
from bayeshom.priors.prior import POSITIVE, REAL, Bounds, Prior
from bayeshom.priors.variables import Tensor, Variable, create_variable

# Asking for more than the stock can supply costs as much as a lognormal error of this size.
_EXCESS_HARVEST_SD = 0.02


def swappable(inputs: Inputs) -> dict[str, np.ndarray]:
    """The data that a refit can change without changing the graph, by name in the model."""
    data = {f"{name}_data": a for name, a in inputs.arrays.items() if a.dtype.kind == "f"}
    for series in inputs.series:
        data[f"{series.name}_values"] = series.values
        if series.sample_size is not None:
            data[f"{series.name}_sample_size"] = series.sample_size
    return data


@dataclass(frozen=True)
class Inverse:
    value: Tensor
    log_jacobian: Tensor = 0.0
    # Tensors of the model that were computed on the way and need not be computed again.
    shortcuts: Mapping[Tensor, Tensor] = field(default_factory=dict)


@dataclass(frozen=True)
class Coordinates:
    """A better-behaved way to sample a parameter, used if its prior covers exactly `support`.

    The model and its posterior stay as they are. The inverse may use any other parameter, except
    those whose coordinates are declared later.
    """

    coordinate: Tensor
    inverse: Callable[[Tensor], Inverse]
    support: Bounds = REAL


class Builder:
    """`b["name"]` is a parameter and `b.data("name")` an input array."""

    def __init__(
        self, inputs: Inputs, parameters: Mapping[str, Parameter], priors: Mapping[str, Prior]
    ) -> None:
        self._inputs, self._priors = inputs, priors
        self.coords = inputs.coords
        self.series = {series.name: series for series in inputs.series}
        self.units: dict[str, str] = {}  # of everything that is reported
        self.prior_penalties: list[str] = []
        self.constants: dict[str, Tensor] = {}
        self.own_names: set[str] = set()  # of the model as it was built
        self.coordinates: dict[str, Coordinates] = {}
        self.variables: dict[str, Variable] = {}
        coords = inputs.coords | {k: v for s in inputs.series for k, v in s.coords.items()}
        self.model = pm.Model(coords=coords, check_bounds=False)
        with self.model:
            for name, array in swappable(inputs).items():
                pm.Data(name, np.asarray(array, float), shape=array.shape)
            for name, prior in priors.items():
                dims = parameters[name].dims
                self.variables[name] = variable = create_variable(name, prior, dims, self.variables)
                if prior.is_fixed:
                    pm.Deterministic(name, variable.value, dims=dims or None)
                self.units[name] = parameters[name].unit or UNITS.get(name, "")

    def __getitem__(self, name: str) -> Tensor:
        return self.variables[name].value

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def is_free(self, name: str) -> bool:
        return self.variables[name].random is not None

    def sample_as(self, name: str, coordinates: Coordinates) -> None:
        if (
            self.variables[name].random is self[name]
            and self._priors[name].support == coordinates.support
        ):
            self.coordinates[name] = coordinates

    def sample_standardised(self, name: str, centre: Tensor, scale: Tensor = 1.0) -> None:
        """Sample (log(parameter) - centre) / scale, where the data pin the log near the centre."""

        def inverse(standard: Tensor) -> Inverse:
            log_value = centre + scale * standard
            return Inverse(pt.exp(log_value), log_value + pt.log(scale))

        self.sample_as(name, Coordinates((pt.log(self[name]) - centre) / scale, inverse, POSITIVE))

    def data(self, name: str) -> Any:
        array = self._inputs.arrays[name]
        return self.model[f"{name}_data"] if array.dtype.kind == "f" else array

    def rows(self, series: str) -> np.ndarray:
        """Where a series' observations lie on the model's `year` axis."""
        return self.series[series].years - self.coords["year"][0]

    def columns(self, series: str) -> np.ndarray:
        """Where they lie on the `age` axis."""
        return self.series[series].bins - self.coords["age"][0]

    def quantity(self, name: str, value: Tensor, *dims: str, unit: str = "") -> Tensor:
        """Report a derived quantity."""
        self.units[name] = unit or UNITS.get(name, "")
        pm.Deterministic(name, value, dims=dims or None)
        return value

    def observe(
        self,
        name: str,
        expected: Tensor,
        spread: Tensor = 0.0,
        known_sd: bool = False,
        constant: float = 0.0,
    ) -> None:
        """Fit a series. For a composition, `expected` is scaled here to sum to 1."""
        series, dims = self.series[name], tuple(self.series[name].coords)
        if series.is_composition:
            expected = expected * (1 / expected.sum(axis=1))[:, None]
        expected = pt.specify_shape(expected, series.values.shape)
        spread = pt.broadcast_to(spread, series.years.shape).astype("float64")
        pm.Deterministic(f"{name}_expected", expected, dims=dims)
        pm.Deterministic(f"{name}_spread", spread, dims=dims[0])
        observed = self.model[f"{name}_values"]
        size = self.model.named_vars.get(f"{name}_sample_size")
        likelihood.observed_variable(series, observed, expected, spread, size, constant)
        self.constants[f"{name}_observed"] = likelihood.objective_constant(
            series, observed, spread if known_sd else None, size, constant
        )

    def penalty(self, name: str, value: Tensor) -> None:
        """A penalty that acts as a prior: `value` is subtracted from the log-density."""
        pm.Potential(name, -pt.sum(value))
        self.prior_penalties.append(name)

    def normal_penalty(self, name: str, residual: Tensor, sd: str | list[str]) -> None:
        """Squared residuals over 2 sd², with one parameter as the sd, or one for each row."""
        names = [sd] if isinstance(sd, str) else sd
        rows = residual.reshape((len(names), -1))
        value = 0.5 * pt.sum(pt.sqr(rows).sum(axis=1) / pt.stack([self[n] for n in names]) ** 2)
        for free in filter(self.is_free, names):
            value += rows.shape[1] * pt.log(self[free])
        self.penalty(name, value)

    def require_catch(self, excess: Tensor) -> None:
        """Penalise catches that the stock cannot supply, and report where that acts."""
        pm.Potential("catch_not_taken", -0.5 * excess.sum() / _EXCESS_HARVEST_SD**2)
        self.quantity("excess_harvest", pt.sqrt(excess), "year", unit="log of harvest rate / 0.9")
