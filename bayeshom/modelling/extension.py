"""What users add to a PyMC model, in a form that can be applied to another build of it."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import pymc as pm
from pytensor.compile import SharedVariable

from bayeshom.engine import Tensor
from bayeshom.engine.trace.graphs import substitute, walk
from bayeshom.errors import InputError, SurroundingsError

Extension = Callable[[Any], object]  # adds to the model that it is given


def _terms(model: Any) -> list[Tensor]:
    return [*model.basic_RVs, *model.potentials, *model.deterministics]


class Contents:
    """What a model holds at one moment."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self.variables: dict[str, Tensor] = dict(model.named_vars)
        self.starts: dict[Tensor, Any] = dict(model.rvs_to_initial_values)
        self._roles = self._roles_now()

    def _roles_now(self) -> dict[Tensor, tuple[object, object]]:
        values = self._model.rvs_to_values
        transforms = self._model.rvs_to_transforms
        return {v: (values.get(v), transforms.get(v)) for v in _terms(self._model)}

    def added(self) -> list[Tensor]:
        """The variables named since. Those that were there must be as they were."""
        now = self._roles_now()
        for variable, role in self._roles.items():
            if (
                now.get(variable) != role
                or self._model.named_vars.get(variable.name) is not variable
            ):
                raise InputError(
                    f"'{variable.name}' was removed from the PyMC model or altered. Add to the "
                    "model only; change its own parts with with_priors, settings or data."
                )
        return [v for name, v in self._model.named_vars.items() if name not in self.variables]


def apply(extension: Extension, model: Any) -> None:
    """Run a user's function on the model, and see that it only adds."""
    name = getattr(extension, "__name__", "the function")
    before = Contents(model)
    data = {variable: variable.get_value().tobytes() for variable in model.data_vars}
    try:
        with model:
            result = extension(model)
    except InputError:
        raise
    except Exception as error:
        years = model.coords["year"]
        cause = " ".join(str(error).splitlines()[:1]).rstrip(".")
        is_of_surroundings = isinstance(error, ImportError | MemoryError | OSError)
        raise (SurroundingsError if is_of_surroundings else InputError)(
            f"{name} failed on the model for {years[0]}-{years[-1]}. "
            f"{type(error).__name__}: {cause}."
        ) from error
    if isinstance(result, pm.Model) and result is not model:
        raise InputError(f"{name} returns another model. Add to the one that it is given.")
    for variable, values in data.items():
        if variable.get_value().tobytes() != values:
            raise InputError(
                f"{name} changes '{variable.name}'. Call pm.set_data on the assessment's .model "
                "instead, so that advice and studies see the change too."
            )
    before.added()


@dataclass(frozen=True, eq=False)
class _Added:
    name: str
    group: str  # the model's list that holds it
    variable: Tensor
    dims: Any
    observed: Tensor | None
    transform: Any


class Additions:
    """An extension made from what was added inside `with model:`, as it stands now.

    Its shapes and years are fixed, so it serves under other priors but not on other years.
    """

    __name__ = "What was added inside `with model:`"

    def __init__(self, model: Any, before: Contents) -> None:
        groups = ("data_vars", "free_RVs", "observed_RVs", "potentials", "deterministics")
        group_of = {variable: group for group in groups for variable in getattr(model, group)}
        self._own = {variable: name for name, variable in before.variables.items()}
        self._coords = {
            dim: (values, int(model.dim_lengths[dim].eval()) if values is None else None)
            for dim, values in model.coords.items()
        }
        self._starts = {
            rv.name: start
            for rv, start in model.rvs_to_initial_values.items()
            if start is not before.starts.get(rv)
        }
        self._added = [
            _Added(
                name=variable.name,
                group=group_of[variable],
                variable=variable,
                dims=model.named_vars_to_dims.get(variable.name),
                observed=model.rvs_to_values[variable] if variable in model.observed_RVs else None,
                transform=model.rvs_to_transforms.get(variable),
            )
            for variable in before.added()
        ]
        observed = [added.observed for added in self._added if added.observed is not None]
        self._used = list(walk([*(added.variable for added in self._added), *observed], self._own))
        self._numbers = {
            v: v.get_value()
            for v in self._used
            if isinstance(v, SharedVariable) and v not in self._own
        }

    def __bool__(self) -> bool:
        return bool(self._added or self._starts)

    def _replacements(self, model: Any) -> Mapping[Tensor, Tensor]:
        found = {}
        for variable in (v for v in self._used if v in self._own):
            if (name := self._own[variable]) not in model.named_vars:
                raise InputError(
                    f"The additions to the PyMC model use '{name}', which it does not have under "
                    'these priors. Choose the priors first, as in load(..., priors="default").'
                )
            found[variable] = model[name]
        for variable, value in self._numbers.items():
            found[variable] = type(variable)(
                type=variable.type, value=copy(value), strict=False, name=variable.name
            )
        return found

    def __call__(self, model: Any) -> None:
        for dim, (values, length) in self._coords.items():
            if dim not in model.coords:
                model.add_coord(dim, values, length=length)
        observed = {a.name: a.observed for a in self._added if a.observed is not None}
        replacements = self._replacements(model)
        new = substitute([*(a.variable for a in self._added), *observed.values()], replacements)
        observed = dict(zip(observed, new[len(self._added) :], strict=True))
        for added, variable in zip(self._added, new, strict=False):
            variable.name = added.name
            getattr(model, added.group).append(variable)
            if added.group in ("free_RVs", "observed_RVs"):
                model.create_value_var(
                    variable,
                    transform=added.transform,
                    default_transform=None,
                    value_var=observed.get(added.name),
                )
            if added.group == "free_RVs":
                model.set_initval(variable, None)
            model.add_named_variable(variable, added.dims)
        for name, start in self._starts.items():
            if name in model.named_vars and model[name] in model.free_RVs:
                model.set_initval(model[name], start)
