"""How a stock's future departs from what its assessment found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Changes:
    """Multipliers by what they change, for each year after the assessment."""

    yearly: Mapping[str, np.ndarray] = field(default_factory=dict)

    def on(self, what: str, ahead: int, values: Any = 1.0) -> Any:
        if what not in self.yearly or ahead < 0:
            return values
        return values * self.yearly[what][ahead]

    def on_index(self, name: str, ahead: int, counts_eggs: bool) -> Any:
        eggs = self.on("fecundity", ahead) if counts_eggs else 1.0
        return self.on(f"catchability {name}", ahead, eggs)
