"""The look of every figure: Okabe and Ito's colour-blind palette, units, and literal text."""

import io
import math
import re
import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure as _Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayeshom.io.labels import label_of, scaled_unit
from bayeshom.io.numbers import written
from bayeshom.modelling.declaration import UNITS

BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
_DASHES = ("-", "--", ":", "-.")
_WIDTH = 10.0
_BUBBLE = 22  # the area of a residual of 1
Plots = dict[str, Callable[[], "Figure"]]


class Figure(_Figure):
    """Shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


def literal(text: object) -> str:
    """A user's words as they are: no mathtext, and no leading underscore, which legends hide."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def axis_label(quantity: str, unit: str | None = None) -> str:
    unit = UNITS.get(quantity, "") if unit is None else unit
    return literal(label_of(quantity) + (f" ({unit})" if unit else ""))


def line_style(number: int) -> dict[str, Any]:
    """Colour and dash both change, so that lines differ in grey too. Yellow is too faint."""
    return {"color": COLOURS[number % 6], "linestyle": _DASHES[number % 4]}


def _tick(value: float, _: object, divisor: float = 1.0) -> str:
    return written(value / divisor, 5) if abs(value) > 1e-14 else "0"


def _in_sensible_unit(axis: Any, text: str) -> str:
    """The ticks follow the label's new unit. The data stay in their own."""
    if not (found := re.fullmatch(r"(.*\(|)(tonnes|thousands)(\)?)", text, re.I | re.S)):
        return text
    unit, divisor = scaled_unit(found[2].lower(), abs(axis.get_view_interval()[1]) / 2)
    axis.set_major_formatter(FuncFormatter(partial(_tick, divisor=divisor)))
    unit = {"kt": "thousand tonnes", "Mt": "million tonnes"}.get(unit, unit)
    return f"{found[1]}{unit}{found[3]}"


def panels(
    title: str,
    count: int,
    columns: int = 2,
    height: float = 2.9,
    left: float = 0.85,
    right: float = 0.2,
    footer: str = "",
    width: float = _WIDTH,
) -> tuple[Figure, list[Any]]:
    """Margins are fixed, in inches: a layout engine would draw every figure twice."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    title = textwrap.fill(title, 120)
    top = (0.35 + 0.18 * title.count("\n")) if title else 0.05
    below = textwrap.wrap(footer, int(16.5 * width))
    foot = 0.13 * len(below) + 0.08 * bool(below)
    figure = Figure(figsize=(width, total := rows * height + top + foot))
    if below:
        figure.text(0.02, 0.06 / total, literal("\n".join(below)), fontsize=7, va="bottom")
    figure.suptitle(literal(title), fontsize=10, y=1 - 0.1 / total)
    gap = 0.85 if columns < 4 else 0.35
    inner = (width - left - right - gap * (columns - 1)) / columns
    axes = []
    for number in range(count):
        row, column = divmod(number, columns)
        bottom = (rows - 1 - row) * height + 0.55 + foot
        box = (
            (left + column * (inner + gap)) / width,
            bottom / total,
            inner / width,
            (height - 0.75) / total,
        )
        ax = figure.add_axes(box)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(MaxNLocator(5 if columns < 3 else 3, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))
            axis.label.set_fontsize(9)
        axes.append(ax)
    return figure, axes


def label(ax: Any, x: str = "", y: str = "", title: str = "", from_zero: bool = False) -> None:
    ax.set(xlabel=_in_sensible_unit(ax.xaxis, x), ylabel=_in_sensible_unit(ax.yaxis, y))
    if x in ("Year", "Age"):
        ax.xaxis.set_major_formatter("{x:.0f}")
        ax.xaxis.get_major_locator().set_params(integer=True)
    if title:
        ax.set_title(literal(title), fontsize=9, y=1.0, pad=3)
    if from_zero:
        ax.set_ylim(bottom=0)


def band(
    ax: Any, x: Any, middle: Any, lower: Any, upper: Any, name: str = "", **style: Any
) -> None:
    style = {"color": BLUE} | style
    ax.fill_between(x, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
    ax.plot(x, middle, linewidth=1.5, label=literal(name) if name else None, **style)


def legend(ax: Any, outside: bool = False) -> None:
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if outside else {}
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=7.5, frameon=False, **place)


def kobe_quadrants(
    ax: Any,
    right: float,
    top: float,
    blim: float | None,
    f_limit: tuple[str, float] | None,
    sort_of_msy: str,
) -> None:
    """`blim` is over BMSY, and the named `f_limit` over FMSY. The green lies within both."""
    left = max(1, blim or 0)
    right = max(right, 1.15 * left)
    if blim:
        ax.axvline(blim, color="black", linestyle=":", label="Blim")
    upper = 1.0
    if f_limit and f_limit[1] < 1:
        name, upper = f_limit
        ax.hlines(upper, 0, right, color="black", linestyle="--", linewidth=1, label=name)
    for x, y, colour in (
        ((left, right), (0, upper), GREEN),
        ((0, left), (upper, top), RED),
        ((0, left), (0, upper), YELLOW),
        ((left, right), (upper, top), ORANGE),
    ):
        ax.fill_between(x, *y, color=colour, alpha=0.22, linewidth=0)
    ax.set(xlim=(0, right), ylim=(0, top))
    label(ax, f"B / {sort_of_msy} BMSY", f"F / {sort_of_msy} FMSY, all fleets")


def bubble_legend(ax: Any) -> None:
    for size in (1, 2, 3):
        ax.scatter([], [], _BUBBLE * size, "grey", linewidths=0, label=f"{size} SD")
    legend(ax, outside=True)


def bubbles(ax: Any, x: Any, y: Any, residual: np.ndarray) -> None:
    for sign, colour, marker in ((1, BLUE, "o"), (-1, ORANGE, "s")):
        own = sign * residual > 0
        ax.scatter(
            x[own],
            y[own],
            _BUBBLE * np.minimum(np.abs(residual[own]), 6),
            colour,
            marker=marker,
            alpha=0.7,
            linewidths=0,
        )
