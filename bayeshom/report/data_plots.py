"""The plots of which data a fit has, and of how it fits them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection, PolyCollection

from bayeshom.inference.results.fit import Fit
from bayeshom.io.labels import series_name
from bayeshom.report import style
from bayeshom.report.fit_tables import ices_summary, predictive
from bayeshom.report.style import BLUE, ORANGE, Figure, band, label, panels

_YEARS_ACROSS = 10


def series_of(fit: Fit, by_bin: bool) -> list[Any]:
    return [s for s in fit.definition.inputs.series if (s.bins is not None) == by_bin]


def _bins(series: Any) -> str:
    if series.bin_name == "length" and not series.has_midpoints:
        return "Length class from (cm)"
    return str(series.bin_name.capitalize())


def availability(fit: Fit) -> Figure:
    every = fit.definition.inputs.series
    rows = {series_name(series.name): np.unique(series.years) for series in every}
    if "fbar" in fit.own and not any(series.is_catch for series in every):
        table = ices_summary(fit)
        rows = {"Catch, taken as known": table.year[table.catch.notna()].to_numpy()} | rows
    title = f"{fit.label}: the years that have data"
    figure, (ax,) = panels(title, 1, height=0.9 + 0.24 * len(rows), left=2.4)
    for place, years in enumerate(rows.values()):
        ax.broken_barh([(year - 0.42, 0.84) for year in years], (-place - 0.32, 0.64), color=BLUE)
    ax.set_yticks(-np.arange(len(rows)), [style.literal(name[:36]) for name in rows])
    label(ax, "Year")
    return figure


def _by_year_and_bin(series: Any, cells: pd.DataFrame) -> pd.DataFrame:
    """A series' cells, with a year's samples and sexes joined, as ages at length need.

    Shares are weighted by sample size. The residuals are summed, and scaled to an SD of 1 again.
    """
    own = cells[cells.series == series.name]
    if not own.duplicated(["year", "bin"]).any():
        return own
    weights = np.ones(len(own))
    totals: Any = own.groupby(["year", "bin"]).size()
    if series.is_composition:
        sizes = np.broadcast_to(series.sample_size[:, None], series.values.shape)
        weights = sizes.ravel() if series.missing is None else sizes[~series.missing]
        totals = pd.Series(series.sample_size).groupby(series.years).sum()
    weighted = own.assign(observed=own.observed * weights, expected=own.expected * weights)
    groups = weighted.groupby(["year", "bin"])
    joined = groups[["observed", "expected"]].sum()
    joined = joined.div(totals, axis=0, level="year" if series.is_composition else None)
    joined["one_step"] = groups.one_step.sum() / np.sqrt(groups.one_step.count())
    return joined.reset_index()


def _yearly(ax: Any, series: Any, cells: Any) -> None:
    """All years on one pair of axes, which draws many times faster than a panel for each."""
    years = np.unique(cells.year)
    bins = np.unique(cells.bin)
    width = 0.9 / len(bins)
    top = 1.3 * max(cells.observed.max(), cells.expected.max())
    bars = []
    lines = []
    for number, (year, own) in enumerate(cells.groupby("year")):
        row, column = divmod(number, _YEARS_ACROSS)
        x = column + width * np.searchsorted(bins, own.bin)
        heights = own.observed / top - row
        bars += [
            [(a, -row), (a, h), (a + width, h), (a + width, -row)]
            for a, h in zip(x, heights, strict=True)
        ]
        lines.append(np.column_stack([x + width / 2, own.expected / top - row]))
        ax.text(column + 0.9, 0.78 - row, str(year), fontsize=7, ha="right")
    ax.add_collection(PolyCollection(bars, color="#c4c4c4", linewidths=0))
    ax.add_collection(LineCollection(lines, color=BLUE, linewidths=1))
    ax.set(xlim=(0, _YEARS_ACROSS), ylim=(-((len(years) - 1) // _YEARS_ACROSS) - 0.05, 1))
    ax.set_axis_off()
    span = f"{_bins(series).lower()} {bins[0]:g} to {bins[-1]:g}"
    label(ax, title=f"{series_name(series.name)}, by {span}")


def compositions_by_year(fit: Fit) -> Figure:
    cells = predictive(fit)[1]
    shown = [s for s in series_of(fit, True) if s.is_composition]
    heights = [0.45 + 0.72 * -(-len(set(series.years)) // _YEARS_ACROSS) for series in shown]
    title = f"{fit.label}: observed (bars) and expected (lines) shares, year by year"
    figure, (whole,) = panels(title, 1, height=sum(heights) + 0.3)
    whole.remove()
    total = figure.get_figheight()
    above = 0.0
    for series, height in zip(shown, heights, strict=True):
        above += height
        box = 0.02, (sum(heights) - above + 0.1) / total, 0.96, (height - 0.45) / total
        _yearly(figure.add_axes(box), series, _by_year_and_bin(series, cells))
    return figure


def indices(fit: Fit) -> Figure:
    cells = predictive(fit)[1]
    shown = series_of(fit, by_bin=False)
    figure, axes = panels(
        f"{fit.label}: data (points), fit and 95% predictive limits", 2 * len(shown), height=2.3
    )
    for series, left, right in zip(shown, axes[::2], axes[1::2], strict=True):
        own = cells[cells.series == series.name]
        title = series_name(series.name)
        band(left, own.year, own.expected, own.lower, own.upper)
        left.plot(own.year, own.observed, "o", color="black", markersize=3)
        label(left, "Year", style.literal(series.unit.capitalize()), title, from_zero=True)
        right.vlines(
            own.year, 0, own.one_step, color=np.where(own.one_step > 0, BLUE, ORANGE), linewidth=3
        )
        right.axhline(0, color="black", linewidth=0.6)
        what = "One step ahead" if fit.definition.states else "Residual"
        label(right, "Year", f"{what} (SDs)", title)
    return figure


def compositions(fit: Fit) -> Figure:
    cells = predictive(fit)[1]
    shown = series_of(fit, by_bin=True)
    title = f"{fit.label}: mean fit, and residuals (blue circles: more observed than expected)"
    footer = "Where a year's shares sum to one, each bin's residual is given the earlier bins."
    footer *= any(series.is_composition for series in shown)
    figure, axes = panels(title, 2 * len(shown), right=0.8, footer=footer)
    for series, left, right in zip(shown, axes[::2], axes[1::2], strict=True):
        own = _by_year_and_bin(series, cells)
        means = own.groupby("bin")[["observed", "expected"]].mean()
        name = _bins(series)
        title = series_name(series.name)
        left.plot(means.expected, color=BLUE, label="expected")
        left.plot(means.observed, "o", color="black", markersize=3, label="observed")
        label(left, name, style.literal(f"Mean ({series.unit})"), title, from_zero=True)
        style.legend(left)
        style.bubbles(right, own.year.to_numpy(), own.bin.to_numpy(), own.one_step.to_numpy())
        label(right, "Year", name, title)
    style.bubble_legend(axes[1])
    return figure
