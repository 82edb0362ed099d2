"""published.toml: a source's figures, and the verdict on ours beside each."""

from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat

from bayeshom.errors import look_up
from bayeshom.io import schema

PASS, KNOWN, FAIL, QUOTED = "pass", "known difference", "FAIL", "published only"


class _Judged(schema.Schema):
    relative: float | None = None
    absolute: float | None = None
    known: str | None = None  # a key of the file's differences
    ours: float | None = None  # our value when the difference was explained


class Figure(_Judged):
    published: float


class Series(_Judged):
    figure: str  # ours for each year, such as "ssb[{year}]"

    def beside(self, published: float) -> Figure:
        return Figure(published=published, **self.model_dump(exclude={"figure"}))


class Setup(schema.Schema):
    """What several cases share. Files are named within the folder of third-party data."""

    settings: dict[str, Any] = {}
    data: dict[str, str] = {}


class Case(schema.Schema):
    name: str
    variant: str = "base"
    setup: str | None = None
    settings: dict[str, Any] = {}
    analysis: Literal[
        "map", "classical", "contrast", "bootstrap", "forecast", "refpoints", "bycatch", "none"
    ] = "map"
    options: dict[str, Any] = {}
    relative: float = 0.05
    absolute: float | None = None
    drift: PositiveFloat = 0.2  # how far a known difference may move, as a share of its tolerance
    known: str | None = None
    figures: dict[str, Figure | float] = {}
    series_file: str | None = None  # a third-party table by year
    series: dict[str, Series] = {}  # by its columns


class Published(schema.Schema):
    source: str = ""
    differences: dict[str, str] = {}
    setups: dict[str, Setup] = {}
    case: list[Case]

    def row(
        self, case: Case, name: str, given: Figure | float, ours: float | None
    ) -> dict[str, Any]:
        figure = given if isinstance(given, Figure) else Figure(published=given)
        own = figure.relative is not None or figure.absolute is not None
        absolute, relative = (
            (figure.absolute, figure.relative) if own else (case.absolute, case.relative)
        )
        key = figure.known or case.known
        cause = look_up("difference", key, self.differences) if key else ""
        row = {"case": case.name, "figure": name, "published": figure.published}
        if ours is None:
            blank = {"ours": np.nan, "difference": "", "tolerance": ""}
            return row | blank | {"verdict": QUOTED, "cause": cause}

        def gap(other: float) -> float:
            with np.errstate(all="ignore"):
                return float(ours - other if absolute is not None else np.divide(ours, other) - 1)

        limit, style = (absolute, ".3g") if absolute is not None else (relative or 0.0, ".2%")
        if abs(gap(figure.published)) <= limit:
            verdict, cause = PASS, ""
        elif not key or not np.isfinite(ours):
            verdict, cause = FAIL, ""
        elif figure.ours is None:
            verdict, cause = FAIL, "A known difference needs our value. Record it as `ours`."
        elif abs(gap(figure.ours)) <= case.drift * limit:
            verdict = KNOWN
        else:
            verdict = FAIL
            cause = f"Ours has moved from the recorded {figure.ours:g}."
        return row | {
            "ours": float(ours),
            "difference": f"{gap(figure.published):+{style}}",
            "tolerance": f"{limit:{style}}",
            "verdict": verdict,
            "cause": cause,
        }
