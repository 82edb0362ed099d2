"""Numbers and tables as people read them, for the terminal and for HTML."""

from typing import Any

import numpy as np
import pandas as pd

# Tables that are the data of a plot rather than something to read.
_LONG = {
    "trajectories",
    "replicates",
    "ranks",
    "residuals",
    "quantiles",
    "terms",
    "equilibrium",
    "per_recruit",
    "stock_recruit",
    "curve",
    "kobe",
    "prior_predictive",
    "leave_one_out",
    "hindcast",
    "power_scaling",
}


def cell(value: Any, column: str = "") -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "NO" if column in ("converged", "calibrated") else "no"
    if not isinstance(value, float | np.floating):
        return "" if value is None else str(value)
    if np.isnan(value):
        return ""
    if column == "objective":
        return f"{value:.3f}"
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e15 else f"{value:.4g}"


def as_text(table: pd.DataFrame) -> tuple[list[str], list[bool], list[list[str]]]:
    """Headings, which columns hold numbers, and the cells."""
    names = [str(name) for name in table.columns]
    rows = [
        [cell(*pair) for pair in zip(row, names, strict=True)]
        for row in table.astype(object).values
    ]
    return (
        [n.replace("_", " ") for n in names],
        [dtype.kind in "fi" for dtype in table.dtypes],
        rows,
    )


def readable(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {name: table for name, table in tables.items() if name not in _LONG and len(table)}
