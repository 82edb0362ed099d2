"""The plots that only a state-space model has."""

import re

import matplotlib
import numpy as np

from bayeshom.inference.results.fit import Fit
from bayeshom.io.labels import series_name
from bayeshom.modelling.declaration import Series
from bayeshom.report import style
from bayeshom.report.fit_tables import predictive, steps_of_processes
from bayeshom.report.style import Figure, label, panels

_MOST_IN_LEGEND = 14


def _by_bin(fit: Fit) -> list[Series]:
    return [series for series in fit.definition.inputs.series if series.bins is not None]


def one_step(fit: Fit) -> Figure:
    cells = predictive(fit)[1]
    shown = _by_bin(fit)
    title = f"{fit.label}: one-step-ahead residuals (blue circles: more observed than predicted)"
    footer = (
        "The first two years have no residuals. "
        "Those of tags are given the estimated stock, and pooled by year of recapture."
    )
    figure, axes = panels(title, len(shown), 1, height=2.4, right=0.9, footer=footer)
    years = fit.group["year"].to_numpy()
    for ax, series in zip(axes, shown, strict=True):
        own = cells[cells.series == series.name]
        ax.set(xlim=(years[0] - 1, years[-1] + 1), ylim=(own.bin.min() - 1, own.bin.max() + 1))
        pooled = own.groupby(["year", "bin"], as_index=False).one_step.agg(["mean", "size"])
        residuals = (pooled["mean"] * np.sqrt(pooled["size"])).to_numpy()
        style.bubbles(ax, pooled.year.to_numpy(), pooled.bin.to_numpy(), residuals)
        ax.yaxis.get_major_locator().set_params(integer=True)
        label(ax, "Year", series.bin_name.capitalize(), series_name(series.name))
    style.bubble_legend(axes[0])
    return figure


def process_steps(fit: Fit) -> Figure:
    groups = list(steps_of_processes(fit).groupby("process", sort=False))
    title = f"{fit.label}: process residuals (blue circles: a step above what was expected)"
    footer = "They are the standardised steps of one joint draw of the states."
    figure, axes = panels(title, len(groups), 1, height=2.4, right=0.9, footer=footer)
    for ax, (name, rows) in zip(axes, groups, strict=True):
        places, ages = rows.age.factorize()
        ax.set(xlim=(rows.year.min() - 1, rows.year.max() + 1), ylim=(-1, len(ages)))
        style.bubbles(ax, rows.year.to_numpy(), places, rows.residual.to_numpy())
        ax.set_yticks(range(len(ages)), list(ages))
        title = re.sub(r"^log f\b", "log F", series_name(str(name))).replace("F ", "F of ", 1)
        label(ax, "Year", "Age" if "age" in fit.group.dims else "", title)
    style.bubble_legend(axes[0])
    return figure


def fits_at_age(fit: Fit) -> Figure:
    cells = predictive(fit)[1].sort_values(["series", "bin", "year"])
    cells = cells[cells.series.isin([s.name for s in _by_bin(fit) if s.family.has_normal_logs])]
    groups = cells.groupby(["series", "bin"], sort=False)
    title = f"{fit.label}: data (points) and fit (line) by age, on log scales"
    figure, axes = panels(title, len(groups), 5, height=1.55, left=0.3)
    for ax, ((name, age), rows) in zip(axes, groups, strict=True):
        ax.plot(rows.year, np.log(rows.expected), color=style.BLUE, linewidth=1)
        ax.plot(rows.year, np.log(rows.observed), ".", color="black", markersize=2.5)
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.xaxis.set_major_formatter("{x:.0f}")
        ax.yaxis.set_visible(False)
        label(ax, title=f"{series_name(name)[:18]}, age {age:g}")
    return figure


def fishing_at_age(fit: Fit) -> Figure:
    figure, (ax,) = panels(f"{fit.label}: F by age", 1, height=3.4, right=1.1)
    years, ages = (fit.group[dim].to_numpy() for dim in ("year", "age"))
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(ages)))
    step = -(-len(ages) // _MOST_IN_LEGEND)
    for i, f in enumerate(fit.interval("fishing_mortality")[0].T):
        ax.plot(
            years,
            f,
            color=colours[i],
            linewidth=1.2,
            label=f"Age {ages[i]}" if i % step == 0 else "",
        )
    label(ax, "Year", "F (per year)", from_zero=True)
    style.legend(ax, outside=True)
    return figure
