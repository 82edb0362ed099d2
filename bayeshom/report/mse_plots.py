"""The plots of a management strategy evaluation."""

from typing import Any

import numpy as np

from bayeshom.report import style
from bayeshom.report.style import BLUE, RED, Figure, axis_label, label, literal
from bayeshom.studies.study import Study

_MARKERS = "osD^v<>P"
_MOST_RUNS, _MOST_NAMED = 12, 24
_SINGLE = (style.ORANGE, style.GREEN, style.PURPLE)


def _panels(study: Study, what: str, count: int, **layout: Any) -> tuple[Figure, list[Any]]:
    verdict = (
        " (NOT CONVERGED)" if not study.converged and "NOT CONVERGED" not in study.title else ""
    )
    return style.panels(f"{study.title}{verdict}. {what}", count, footer=study.basis, **layout)


def trade_offs(study: Study) -> Figure:
    """A row for each case, in the last period."""
    table = study.tables["performance"].assign(error=study.tables["risks"].risk_3_se)
    period = table.period.iloc[-1]
    cases = list(table[table.period == period].groupby("case", sort=False))[:_MOST_RUNS]
    rules = table.rule.nunique()
    what = f"Trade-offs in the period '{period}', with 2 SE of the risk"
    height = max(3.3, 0.16 * min(rules, _MOST_NAMED) / len(cases) + 0.8)
    figure, axes = _panels(study, what, 2 * len(cases), right=2.9, height=height)
    for (case, own), left, right in zip(cases, axes[::2], axes[1::2], strict=True):
        for number, row in enumerate(own.to_dict("records")):
            look = {"color": style.COLOURS[number % 6], "marker": _MARKERS[number // 6 % 8]}
            name = literal(row["rule"][:48]) if number < _MOST_NAMED else None
            left.errorbar(
                row["catch"], 100 * row["risk_3"], 200 * row["error"], clip_on=False, **look
            )
            right.plot(
                row["catch"],
                100 * row["catch_variability"],
                ls="",
                label=name,
                clip_on=False,
                **look,
            )
        left.axhline(5, color="black", linestyle=":", linewidth=0.8)
        title = case if len(cases) > 1 else ""
        label(left, axis_label("catch"), "Risk 3 (%)", str(title), from_zero=True)
        label(right, axis_label("catch"), "Yearly change in catch (%)", str(title), from_zero=True)
    style.legend(axes[1], outside=True)
    return figure


def trajectories(study: Study) -> Figure:
    """A row for each rule and case."""
    fans = study.tables["trajectories"]
    single = study.tables["replicates"]
    runs = list(fans.groupby(["case", "rule"], sort=False))
    what = "Medians, 50% and 90% bands, and single futures"
    what += f", for the first {_MOST_RUNS} of {len(runs)} runs" if len(runs) > _MOST_RUNS else ""
    runs = runs[:_MOST_RUNS]
    points = study.options["points"]
    figure, axes = _panels(study, what, 3 * len(runs), columns=3, height=2.3)
    tops: Any = np.maximum(
        fans.groupby("quantity").p95.max(), single.groupby("quantity").value.max()
    )
    tops = 1.03 * tops
    places = iter(axes)
    for (case, rule), own in runs:
        for column, (quantity, fan) in enumerate(own.groupby("quantity", sort=False)):
            ax = next(places)
            ax.fill_between(fan.year, fan.p25, fan.p75, color=BLUE, alpha=0.18, linewidth=0)
            style.band(ax, fan.year, fan["median"], fan.p5, fan.p95)
            lines = single[
                (single.case == case) & (single.rule == rule) & (single.quantity == quantity)
            ]
            for colour, (_, line) in zip(_SINGLE, lines.groupby("replicate"), strict=False):
                ax.plot(line.year, line.value, color=colour, linewidth=0.8)
            for name, colour, dash in (("Blim", RED, "-"), ("Btrigger", "black", ":")):
                if column == 0 and name in points:
                    ax.axhline(
                        points[name], color=colour, linestyle=dash, linewidth=0.8, label=name
                    )
            ax.set_ylim(
                0, max(tops[quantity], 1.1 * points.get("Btrigger", 0) * (column == 0)) or 1
            )
            title = f"{rule} ({case})" if fans.case.nunique() > 1 else str(rule)
            label(ax, "Year", axis_label(str(quantity)), title[:110] if column == 1 else "")
    style.legend(axes[0])
    return figure
