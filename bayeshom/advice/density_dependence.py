"""Weights at age that fall as total biomass rises (Sparholt)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import PositiveFloat

from bayeshom.engine.jit import compiled
from bayeshom.errors import InputError
from bayeshom.inference.fit import Fit
from bayeshom.io.folder import BUNDLED
from bayeshom.io.schema import Schema, validate
from bayeshom.io.text import read_toml

# The lines would reach zero far beyond the biomass they were fitted to; weights stop here.
_LEAST_SHARE_OF_INTERCEPT = 0.1


class _Line(Schema):
    slope: float
    intercept: PositiveFloat


class _File(Schema):
    source: str = ""
    stock_weight: dict[int, _Line]
    catch_weight_ratio: dict[int, PositiveFloat] = {}


@dataclass(frozen=True)
class Growth:
    lines: dict[int, tuple[float, float]]  # slope in kg per million tonnes, intercept in kg
    ratios: dict[int, float]

    @classmethod
    def read(cls, source: str | Path | Fit) -> "Growth":
        """`sparholt`, a TOML file like his, or a growth fit with his catch weight ratios."""
        named = isinstance(source, Fit) or source == "sparholt"
        path = BUNDLED / "models/mackerel-growth/sparholt.toml" if named else Path(str(source))
        file = validate(_File, read_toml(path), str(path))
        lines = {age: (line.slope, line.intercept) for age, line in file.stock_weight.items()}
        if isinstance(source, Fit):
            if "slope" not in source.own:
                raise InputError(
                    f"{source.label} is not a fit of growth. Give 'sparholt' or such a fit."
                )
            pairs = zip(*(source.interval(name)[0] for name in ("slope", "intercept")), strict=True)
            lines = dict(zip(source.group["age"].to_numpy().tolist(), pairs, strict=True))
        return cls(lines, file.catch_weight_ratio)

    def table(self, ages: np.ndarray) -> np.ndarray:
        """Rows of slope per tonne, intercept and catch weight ratio; zero where there is none."""
        if missing := sorted(set(self.lines) - set(ages)):
            raise InputError(
                f"The density-dependent weights cover age {missing[0]}, but the stock's ages are "
                f"{ages[0]}-{ages[-1]}. They belong to another stock."
            )
        rows = np.array(
            [(*self.lines.get(age, (0, 0)), self.ratios.get(age, 0)) for age in ages], float
        )
        return np.ascontiguousarray((rows * [1e-6, 1, 1]).T)


@compiled
def adjust_weights(
    table: np.ndarray, numbers: np.ndarray, stock_weight: np.ndarray, catch_weight: np.ndarray
) -> None:
    """Replace the weights by those that agree with the total biomass that they themselves give."""
    biomass = 0.0
    for _ in range(len(numbers) + 1):  # each round can only bring more ages to their least weight
        fixed = gain = 0.0
        for a in range(len(numbers)):
            slope, intercept = table[0, a], table[1, a]
            if intercept == 0:
                fixed += numbers[a] * stock_weight[a]
            elif intercept + slope * biomass < _LEAST_SHARE_OF_INTERCEPT * intercept:
                fixed += numbers[a] * _LEAST_SHARE_OF_INTERCEPT * intercept
            else:
                fixed, gain = fixed + numbers[a] * intercept, gain + numbers[a] * slope
        previous, biomass = biomass, fixed / (1 - gain)
        if biomass == previous:
            break
    for a in range(len(numbers)):
        if table[1, a] > 0:
            least = _LEAST_SHARE_OF_INTERCEPT * table[1, a]
            stock_weight[a] = max(table[1, a] + table[0, a] * biomass, least)
        if table[2, a] > 0 and stock_weight[a] > 0:
            catch_weight[a] = table[2, a] * stock_weight[a]


@compiled
def adjust_all(
    table: np.ndarray, numbers: np.ndarray, stock_weight: np.ndarray, catch_weight: np.ndarray
) -> None:
    for replicate in range(len(numbers)):
        adjust_weights(table, numbers[replicate], stock_weight[replicate], catch_weight[replicate])
