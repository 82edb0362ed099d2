"""The plots of a fit. Each is drawn if the fit has the quantities that it needs."""

import textwrap
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps

from bayeshom.advice.assumptions.in_words import basis_line
from bayeshom.advice.refpoints.kobe import f_limit
from bayeshom.advice.refpoints.status import Status, Steady
from bayeshom.advice.simulation.equilibrium import kobe_history
from bayeshom.advice.simulation.stock_recruit import pairs
from bayeshom.inference.results.fit import Fit, cell_labels, index_labels
from bayeshom.io.labels import label_of, series_name
from bayeshom.report import data_plots, first_screen, state_plots, style
from bayeshom.report.data_plots import series_of
from bayeshom.report.fit_tables import point_fit, steps_of_processes
from bayeshom.report.style import (
    BLUE,
    RED,
    Figure,
    Plots,
    axis_label,
    band,
    label,
    panels,
)
from bayeshom.report.verdict import sort_of_msy
from bayeshom.studies.refit import trajectory_names

_MOST_PERIODS = 6  # of selectivity, that a legend names
_MOST_POINTS = 400


def trajectories(fit: Fit) -> Figure:
    names = [
        *trajectory_names(fit),
        *(n for n in ("catch", "exploitable_biomass") if n in fit.own),
    ]
    figure, axes = panels(f"{fit.label}: estimates with 95% limits", len(names))
    years = fit.group["year"].to_numpy()
    for ax, name in zip(axes, names, strict=True):
        estimate, _, lower, upper = fit.interval(name)
        if estimate.ndim == 2:
            for i, fleet in enumerate(fit.group[fit.dims(name)[1]].to_numpy()):
                band(
                    ax,
                    years,
                    estimate[:, i],
                    lower[:, i],
                    upper[:, i],
                    fleet,
                    **style.line_style(i),
                )
        elif "hessian" in fit.idata.children and name in fit.idata["hessian"]:
            band(ax, years, estimate, lower, upper, "posterior")
            other = fit.idata["hessian"][name].to_numpy()
            ax.plot(years, other[0], color=RED, linewidth=1, label=point_fit(fit))
            ax.plot(years, other[2:].T, color=RED, linewidth=0.8, linestyle=":")
        else:
            band(ax, years, estimate, lower, upper)
        label(ax, "Year", axis_label(name, fit.units[name]), from_zero=True)
        style.legend(ax)
    return figure


def kobe(fit: Fit, status: Status | None = None) -> Figure:
    future = Steady.of(fit).future
    msy = Steady.of(fit).msy
    b, f = kobe_history(future, msy)
    status = status or first_screen.status_of(fit)
    blim = status.points.get("Blim", 0) / msy.plotted_ssb
    limit = f_limit(replace(status.basis, points=status.points))
    upper = limit.f / msy.plotted_f
    healthy = np.mean((b[:, -1] > max(1, blim)) & (f[:, -1] < min(1, upper)))
    b, f = b[np.isfinite(b[:, -1])], f[np.isfinite(b[:, -1])]  # the draws that have an MSY
    lacking = msy.lacking("They are not drawn, and count as outside the green.")
    footer = " ".join([f"MSY is {sort_of_msy(fit)}.", *lacking, basis_line(future.basis)])
    figure, (ax,) = panels(
        f"{fit.label}: Kobe plot", 1, height=4.8, left=2.2, right=2.2, footer=footer
    )
    if not len(b):
        ax.text(0.5, 0.5, "On this basis the stock can sustain no catch.", ha="center")
        return figure
    path = np.median(b, axis=0), np.median(f, axis=0)
    right, top = (
        1.15 * max(2, np.nanmax(p), np.quantile(v[:, -1], 0.975))
        for p, v in zip(path, (b, f), strict=True)
    )
    style.kobe_quadrants(ax, right, top, blim, (limit.name, upper), sort_of_msy(fit))
    years = fit.group["year"].to_numpy()
    step = max(len(b) // _MOST_POINTS, 1)
    if fit.is_posterior:
        name = f"draws for {years[-1]}: {healthy:.0%} in the green"
        ax.plot(b[::step, -1], f[::step, -1], ".", color=BLUE, markersize=3, alpha=0.4, label=name)
    ax.plot(*path, ".-", color="black", linewidth=0.8, markersize=3)
    for end, marker in ((0, "s"), (-1, "o")):
        ax.plot(
            path[0][end],
            path[1][end],
            marker,
            color="white",
            markeredgecolor="black",
            label=str(years[end]),
        )
    style.legend(ax)
    return figure


def _by_age(fit: Fit, selectivity: bool) -> list[str]:
    """Reported curves over age: selectivities, or what a model without a stock estimates."""
    names = [name for name in fit.own if fit.dims(name)[-1:] in (["age"], ["separable_age"])]
    if selectivity:
        return [name for name in names if name in fit.definition.inputs.selectivities]
    return [] if "fbar" in fit.own else names


def _curves(fit: Fit, name: str) -> dict[str, dict[str, np.ndarray]]:
    """By fleet, then by period: the estimate and its limits at each age."""
    *blocks, ages = (fit.group[dim].to_numpy() for dim in fit.dims(name))
    limits = fit.interval(name)[[0, 2, 3]].reshape(3, -1, len(ages))
    gear = fit.definition.inputs.selectivities.get(name, "")
    found = dict[str, Any]()
    for i, block in enumerate(index_labels(blocks)):
        fleet, _, start = block.rpartition(" from ")
        found.setdefault(gear or fleet, {})[f"from {start}"] = limits[:, i]
    return found


def curves_at_age(fit: Fit, selectivity: bool) -> Figure:
    """Of several periods, only the last has its band."""
    parts = [(n, *own) for n in _by_age(fit, selectivity) for own in _curves(fit, n).items()]
    figure, axes = panels(f"{fit.label}: by age, with 95% limits", len(parts), height=3.0)
    for ax, (name, fleet, periods) in zip(axes, parts, strict=True):
        ages = fit.group[fit.dims(name)[-1]].to_numpy()
        for later, (period, rows) in enumerate(reversed(periods.items())):
            estimate, lower, upper = rows[[0, 0, 0]] if later else rows
            look = style.line_style(later)
            is_named = len(periods) > 1
            if later and len(periods) > _MOST_PERIODS:  # in the order of their years
                look = {"color": colormaps["autumn"](0.85 * later / len(periods)), "zorder": 1}
                look |= {"alpha": 0.45}
                is_named = later in (len(periods) // 2, len(periods) - 1)
            band(ax, ages, estimate, lower, upper, period * is_named, **look)
        y = "Relative selectivity" if selectivity else axis_label(name, fit.units[name])
        label(ax, "Age", y, series_name(fleet), from_zero=selectivity)
        style.legend(ax)
    return figure


def stock_recruit(fit: Fit) -> Figure:
    definition = fit.definition
    draws = fit.draws
    has_deviations = "recruitment_deviation" in fit.own
    figure, axes = panels(f"{fit.label}: stock and recruitment", 1 + has_deviations, height=3.4)
    thinned: Any = fit.stock().take(
        np.arange(0, len(draws["ssb"]), max(len(draws["ssb"]) // _MOST_POINTS, 1))
    )
    born, *both = pairs(thinned)
    ssb, recruits = (np.median(values, axis=0) for values in both)
    off_curve = np.zeros(len(born), bool)
    if (is_on := definition.inputs.arrays.get("is_on_curve")) is not None:
        off_curve = np.isin(born, definition.inputs.coords["recruitment_year"][~is_on])
    if curve := thinned.curve:
        levels = np.linspace(1e-9, 1.1, 50) * ssb.max()
        band(axes[0], levels, *np.quantile(curve(levels[:, None]), [0.5, 0.025, 0.975], axis=1))
    axes[0].plot(ssb[~off_curve], recruits[~off_curve], "o", color="black", markersize=3)
    axes[0].plot(ssb, recruits, color="grey", linewidth=0.4, zorder=1)
    for year, *point in zip(born, ssb, recruits, strict=True):
        place = {"xytext": (2, 2), "textcoords": "offset points"}
        axes[0].annotate(f"{year % 100:02d}", point, fontsize=6, color="dimgrey", **place)
    if off_curve.any():
        hollow = {"color": "grey", "markersize": 3, "fillstyle": "none"}
        axes[0].plot(
            ssb[off_curve], recruits[off_curve], "o", label="outside the curve's years", **hollow
        )
        axes[0].legend(fontsize=7.5, loc="upper left")
    axes[0].set_xlim(left=0)
    label(axes[0], axis_label("ssb"), axis_label("recruitment"), from_zero=True)
    if has_deviations:
        years = definition.inputs.coords["recruitment_year"]
        band(axes[1], years, *fit.interval("recruitment_deviation")[[0, 2, 3]])
        axes[1].axhline(0, color="black", linewidth=0.6)
        label(axes[1], "Year", "Recruitment deviation (log)")
    return figure


def _scalars(fit: Fit) -> list[str]:
    return [name for name in fit.definition.free if fit.draws[name][0].size == 1]


def priors(fit: Fit) -> Figure:
    names = _scalars(fit)
    figure, axes = panels(
        f"{fit.label}: posterior (filled) and prior (line)",
        len(names),
        4,
        1.75,
        left=0.3,
        right=0.3,
    )
    for ax, name in zip(axes, names, strict=True):
        values = fit.draws[name].ravel()
        prior = fit.definition.resolved[name]
        low, high = np.quantile(values, [0.002, 0.998])
        low, high = (
            max(low - (high - low) / 2, prior.support[0]),
            min(high + (high - low) / 2, prior.support[1]),
        )
        density, edges = np.histogram(values, 40, (low, high), density=True)
        ax.stairs(density, edges, fill=True, color=BLUE, alpha=0.5)
        if prior.quantile(0.5) is not None:
            x = np.linspace(low, high, 100)[1:-1]
            ax.plot(x, np.exp(prior.log_density(x[:, None])).ravel(), color=RED)
        if max(abs(low), abs(high)) < 1e-3:  # whose labels are long
            ax.xaxis.get_major_locator().set_params(nbins=2)
        ax.yaxis.set_visible(False)
        ax.spines["left"].set_visible(False)
        label(
            ax,
            style.literal(textwrap.shorten(fit.units[name] or prior.unit, 32, placeholder="…")),
            title=textwrap.shorten(label_of(name), 38, placeholder="…"),
        )
    return figure


def sampler(fit: Fit) -> Figure:
    table = fit.idata["diagnostics"].to_dataset().to_dataframe()
    slowest = str(table.ess_bulk.fillna(0).idxmin())
    name, cell = next(
        (name, labels.index(slowest))
        for name in fit.units
        if slowest in (labels := cell_labels(name, fit.group))
    )
    values = fit.group[name].to_numpy().reshape(fit.run["chains"], fit.run["draws"], -1)[..., cell]
    figure, (trace, energy) = panels(f"{fit.label}: the sampler", 2)
    kept = np.arange(0, values.shape[1], max(values.shape[1] // 250, 1))
    for chain, series in enumerate(values):
        trace.plot(kept, series[kept], color=style.COLOURS[chain % 6], linewidth=0.5)
    label(trace, "Draw", "Value", f"Chains of the slowest parameter: {label_of(slowest)}")
    energies = fit.idata["sample_stats"]["energy"].to_numpy()
    for text, part, colour in (
        ("energy", energies - energies.mean(), BLUE),
        ("change between draws", np.diff(energies), RED),
    ):
        energy.stairs(*np.histogram(part, 40, density=True), color=colour, label=text)
    label(energy, "Energy (log-density)", "Density", "The two should be about as wide")
    style.legend(energy)
    return figure


def plots_of(fit: Fit) -> Plots:
    has = fit.own
    has_states = bool(fit.definition.states)
    has_states_by_age = has_states and "age" in fit.definition.inputs.coords
    wanted: dict[str, tuple[object, Any]] = {
        "trajectories": ("fbar" in has, trajectories),
        "kobe": ("b_msy" in has and fit.interval("b_msy")[0] > 0, kobe),
        "indices": (series_of(fit, by_bin=False), data_plots.indices),
        "compositions": (series_of(fit, by_bin=True) and not has_states, data_plots.compositions),
        "one_step": (has_states_by_age, state_plots.one_step),
        "process_residuals": (
            has_states and len(steps_of_processes(fit)),
            state_plots.process_steps,
        ),
        "fits_at_age": (has_states_by_age, state_plots.fits_at_age),
        "fishing_at_age": (has_states_by_age, state_plots.fishing_at_age),
        "selectivity": (_by_age(fit, True), partial(curves_at_age, selectivity=True)),
        "by_age": (_by_age(fit, False), partial(curves_at_age, selectivity=False)),
        "stock_recruit": (
            "recruitment" in has and fit.group.sizes["year"] > fit.group["age"][0] + 5,
            stock_recruit,
        ),
        "priors": (fit.is_posterior and _scalars(fit), priors),
        "sampler": (fit.is_posterior, sampler),
        "standard_graphs": (fit.definition.kind.stock, first_screen.standard_graphs),
        "data": (fit.definition.inputs.series, data_plots.availability),
        "compositions_by_year": (
            any(series.is_composition for series in fit.definition.inputs.series),
            data_plots.compositions_by_year,
        ),
    }
    return {name: partial(draw, fit) for name, (applies, draw) in wanted.items() if applies}
