"""What production models share: indices of biomass, each with a catchability and an SD."""

from collections.abc import Collection, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from bayeshom.errors import unknown
from bayeshom.io.schema import Name
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import ModelSettings, Parameter, Series

_Groups = list[Annotated[list[Name], Field(min_length=2)]]


def _first_of(index: str, groups: list[list[str]]) -> str:
    return next((group[0] for group in groups if index in group), index)


class IndexSettings(ModelSettings):
    shared_catchability: _Groups = []
    shared_sigma: _Groups = []

    def catchability_of(self, index: str) -> str:
        """The parameter's name. Indices that share one name it after the first of them."""
        return f"q_{_first_of(index, self.shared_catchability)}"

    def sigma_of(self, index: str) -> str:
        return f"sigma_{_first_of(index, self.shared_sigma)}"

    def check_groups(self, indices: Collection[str], data: Data) -> None:
        for key in ("shared_catchability", "shared_sigma"):
            listed = [name for group in getattr(self, key) for name in group]
            for name in listed:
                if name not in indices:
                    raise unknown("index", name, indices, f"{data.where}, {key}")
                if listed.count(name) > 1:
                    raise data.fail(f"{key} lists '{name}' twice. Put it in one group only.")


def index_parameters(
    settings: IndexSettings, indices: Sequence[Series], largest_catch: float
) -> list[Parameter]:
    parameters = {}
    for series in indices:
        q = settings.catchability_of(series.name)
        sharing = [each.values for each in indices if settings.catchability_of(each.name) == q]
        ratio = np.concatenate(sharing).mean() / largest_catch
        scale = ("index_per_catch", ratio)
        parameters[q] = Parameter(q, ratio / 8, role="catchability", scale=scale)
        sigma = settings.sigma_of(series.name)
        parameters[sigma] = Parameter(sigma, 0.2, role="sigma_index", is_sd=True)
    return list(parameters.values())
