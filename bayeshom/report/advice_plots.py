"""The plots of forecasts, projections and reference points."""

import numpy as np

from bayeshom.report import style
from bayeshom.report.study_panels import legend_beside, panels_by
from bayeshom.report.style import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    Figure,
    axis_label,
    band,
    label,
    literal,
    panels,
)
from bayeshom.studies.study import Study

_MOST_OPTIONS = 12  # that a legend can tell apart


def bridge(study: Study) -> Figure:
    table = study.tables["bridge"]
    title = "From the last advice to the new one" + ("" if study.converged else " (NOT CONVERGED)")
    figure, (ax,) = panels(title, 1, height=1.2 + 0.3 * len(table), left=3.6, right=0.6)
    is_total = table.difference_in_catch.isna()
    starts = (table.catch - table.difference_in_catch).fillna(0)
    colours = np.where(is_total, "grey", np.where(table.difference_in_catch > 0, BLUE, ORANGE))
    bars = ax.barh(range(len(table)), table.catch - starts, left=starts, color=colours)
    steps = table.difference_in_catch.map("{:+z,.0f} t".format).str.replace("-", "−")
    totals = table.catch.map("{:,.0f} t".format)
    for bar, text in zip(bars, np.where(is_total, totals, steps), strict=True):
        right = max(bar.get_x(), bar.get_x() + bar.get_width())
        ax.annotate(
            text,
            (right, bar.get_center()[1]),
            (3, 0),
            textcoords="offset points",
            va="center",
            fontsize=8,
        )
    ax.set_xlim(0, 1.2 * table.catch.max() or 1)
    label(ax, "Advised catch (tonnes)")
    ax.set_yticks(range(len(table)), [literal(step) for step in table.step])
    ax.invert_yaxis()
    return figure


def fans(study: Study) -> Figure:
    figure, parts = panels_by(
        study, "Medians with 50% and 90% bands", study.tables["trajectories"], "quantity", right=2.3
    )
    for ax, quantity, own in parts:
        for number, (key, line) in enumerate(own.groupby("scenario", sort=False)):
            look = style.line_style(number)
            for low, high in (("p5", "p95"), ("p25", "p75")):
                ax.fill_between(
                    line.year, line[low], line[high], color=look["color"], alpha=0.1, linewidth=0
                )
            ax.plot(line.year, line["median"], label=literal(key), **look)
        label(ax, "Year", axis_label(quantity), from_zero=True)
    legend_beside(parts)
    return figure


def kobe(study: Study) -> Figure:
    table = study.tables["kobe"]
    what = "Kobe plot of medians; a circle marks the last year"
    figure, [(ax, _, _)] = panels_by(
        study, what, table.assign(all=0), "all", height=4.8, left=2.0, right=2.6
    )
    limits = 1.15 * np.fmax(table[["b_over_bmsy", "f_over_fmsy"]].max().to_numpy(), 2)
    blim = table.blim_over_bmsy.iloc[0] if "blim_over_bmsy" in table else np.nan
    f_limit = (table.f_limit[0], table.f_limit_over_fmsy[0]) if "f_limit" in table else None
    sort = study.options.get("sort_of_msy", "deterministic")
    style.kobe_quadrants(
        ax, limits[0], limits[1], blim if np.isfinite(blim) else None, f_limit, sort
    )
    for number, (key, line) in enumerate(table.groupby("scenario", sort=False)):
        path = (line.b_over_bmsy, line.f_over_fmsy)
        look = style.line_style(number)
        ax.plot(*path, marker="o", markevery=[-1], clip_on=False, label=literal(key), **look)
    style.legend(ax, outside=True)
    return figure


def options(study: Study) -> Figure:
    paths = study.tables["trajectories"]
    names = paths.option.unique()
    paths = paths[paths.option.isin(names[:_MOST_OPTIONS])]
    title = "Each option's F or catch is held to the end"
    if len(names) > _MOST_OPTIONS:
        title = f"The first {_MOST_OPTIONS} of {len(names)} options, each held to the end"
    table = paths.melt(["option", "year"], var_name="quantity")
    figure, parts = panels_by(study, title, table, "quantity", right=2.3)
    for ax, quantity, own in parts:
        for number, (key, line) in enumerate(own.groupby("option", sort=False)):
            ax.plot(line.year, line.value, label=literal(key), **style.line_style(number))
        label(ax, "Year", axis_label(quantity), from_zero=True)
    legend_beside(parts)
    return figure


def equilibrium(study: Study) -> Figure:
    tables = study.tables
    points = study.table.set_index("point").value
    has_ages = "per_recruit" in tables
    figure, axes = panels(
        f"{study.title}. Medians with 90% bands", 6 if has_ages else 3, footer=study.basis
    )
    scan = tables["equilibrium"]
    f = axis_label("fbar")
    size = "biomass" if "BMSY" in points else "SSB"
    for ax, name in zip(axes, ("landings" if "landings" in scan else "catch", "ssb"), strict=False):
        band(ax, scan.f, scan[name], scan[f"{name}_5"], scan[f"{name}_95"])
        label(ax, f, axis_label(size.lower() if name == "ssb" else name), from_zero=True)
    axes[1].axhline(points["Blim"], color="black", linewidth=0.8, label="Blim")
    axes[2].plot(scan.f, scan.risk, color=BLUE)
    label(axes[2], f, f"Chance of {size} below Blim")
    for ax in axes[:3]:
        for name, colour, dash in (("FMSY", GREEN, "-"), ("Fpa", ORANGE, "--"), ("Flim", RED, ":")):
            ax.axvline(points[name], color=colour, linestyle=dash, label=name)
    style.legend(axes[1])
    if not has_ages:
        return figure
    pairs = tables["stock_recruit"]
    simple = tables["per_recruit"]
    is_out = np.asarray(pairs.get("excluded", np.zeros(len(pairs), bool)))
    axes[3].plot(pairs.ssb[~is_out], pairs.recruitment[~is_out], "o", color="black", markersize=3)
    if is_out.any():
        axes[3].plot(pairs.ssb[is_out], pairs.recruitment[is_out], "x", color=RED, label="left out")
        style.legend(axes[3])
    axes[3].plot(tables["curve"].ssb, tables["curve"].recruitment, color=BLUE)
    label(axes[3], axis_label("ssb"), axis_label("recruitment"), from_zero=True)
    for ax, column, name in zip(
        axes[4:], ("yield_per_recruit", "ssb_per_recruit"), ("Yield", "SSB"), strict=True
    ):
        ax.plot(simple.f, simple[column], color=BLUE)
        label(ax, f, f"{name} per recruit (kg)", from_zero=True)
    return figure
