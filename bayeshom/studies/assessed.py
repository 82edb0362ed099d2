"""A stock that was assessed elsewhere."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayeshom.inference.results.limits import hessian_summary
from bayeshom.io.saved import FIT_FILE
from bayeshom.io.ss3.report import is_report, read_report
from bayeshom.io.stock_tables import is_stock_folder, read_stock_tables
from bayeshom.population.age_stock import AgeStock, sexes_of


def _file_or_folder(path: Path) -> Path:
    """The folder of a Stock Synthesis run stands for its report."""
    is_own = not path.is_dir() or is_stock_folder(path) or (path / FIT_FILE).exists()
    reports = () if is_own else (f for f in path.iterdir() if f.name.lower() == "report.sso")
    return next(iter(reports), path)


def is_assessed(path: Path) -> bool:
    return is_report(_file_or_folder(path)) or (path.is_dir() and is_stock_folder(path))


@dataclass(frozen=True)
class Assessed:
    label: str
    id: str
    stock: AgeStock
    sds: dict[str, np.ndarray]
    warnings: list[str]

    @classmethod
    def read(cls, path: Path) -> "Assessed":
        path = _file_or_folder(path)
        found = (read_report if is_report(path) else read_stock_tables)(path)
        label = path.resolve()
        years, ages, fbar_ages, tables, sds, warnings, has_plus_group, *_ = found
        arrays: dict[str, Any] = {name: table[None] for name, table in tables.items()}
        stock = AgeStock(
            years=years,
            ages=ages,
            fbar_ages=fbar_ages,
            sexes=sexes_of(arrays["numbers"]),
            has_plus_group=has_plus_group,
            settles_next_year=found.settles_next_year,
            has_other_f=found.has_other_f,
            **arrays,
        )
        numbers = np.concatenate([years, ages, fbar_ages, *map(np.ravel, tables.values())])
        identity = numbers.tobytes() + (b"" if has_plus_group else b"no plus group")
        name = f"{label.parent.name}/{label.name}" if is_report(path) else label.name
        return cls(
            name,
            hashlib.sha256(identity).hexdigest()[:16],
            stock,
            dict(sds),
            list(warnings),
        )

    @property
    def trajectories(self) -> dict[str, np.ndarray]:
        stock = self.stock
        return {
            "biomass": stock.total_biomass[0],
            "ssb": stock.size[0],
            "fbar": stock.fbar(stock.fishing_mortality)[0],
            "recruitment": stock.recruitment[0],
        }

    def interval(self, name: str) -> np.ndarray:
        """Estimate, SD and 95% limits, as a fit gives them; NaN where it has no errors."""
        return hessian_summary(self.trajectories[name], self.sds.get(name, np.nan), 0.0, np.inf)
