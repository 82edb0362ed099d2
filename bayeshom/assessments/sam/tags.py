"""Tag releases and their recaptures."""

from typing import Any

import numpy as np

from bayeshom.assessments.sam.settings import Settings
from bayeshom.modelling.data import Data
from bayeshom.modelling.declaration import Inputs, Series
from bayeshom.modelling.families.counts import NegativeBinomial

_COLUMNS = ("recapture_year", "year_class", "scanned", "released", "recaptured")


class TagTables:
    """Their names. They have many rows for a year."""

    def __contains__(self, name: object) -> bool:
        return str(name).endswith("_tags")


def expected_recaptures(survival: Any, effort: Any, log_numbers: Any) -> Any:
    """`effort` is the fish released times those scanned. Numbers are in thousands."""
    return survival * (effort / 1000) * np.exp(-log_numbers)


def read_tags(name: str, settings: Settings, data: Data, inputs: Inputs) -> None:
    """A row is an observation of its recapture year, about the numbers in its release year."""
    tags = settings.tags[name]
    source = tags.table or f"{name}_tags"
    table = data.table(source)
    kind = data.use(source, "type", optional=tags.type is None)
    frame = table.frame[[data.use(source, column) for column in _COLUMNS]]
    table.refuse(frame.isna(), "a row of tags can have no gap. Fill it in, or remove the row.")
    table.refuse(frame.iloc[:, :2] % 1 != 0, "not a year. Write a whole number.")
    year = frame.index.to_numpy()
    later, born = frame.iloc[:, :2].to_numpy(int).T
    table.refuse(frame.iloc[:, 0] < year, "before the release. Correct it.")
    scanned, released, recaptured = frame.iloc[:, 2:].to_numpy().T
    effort = np.trunc(scanned) * np.trunc(released)
    age = year - born
    kept = (later > year) | tags.same_year
    if tags.type is not None:
        kept &= table.frame[kind].to_numpy() == tags.type
    for values, span in (
        (year, tags.release_years),
        (later, tags.recapture_years),
        (age, tags.ages),
    ):
        kept &= span is None or (span[0] <= values) & (values <= span[1])
    is_inside = np.isin(year, data.all_years) & (age >= settings.ages[0])
    is_inside &= settings.plus_group | (age <= settings.ages[1])
    is_idle = (effort == 0) & (recaptured == 0)  # certain, whatever the stock
    for is_out, why in (
        (~is_inside, "released outside the model's years or ages"),
        (is_inside & (effort == 0) & ~is_idle, "with recaptures, but none released or scanned"),
    ):
        if count := int((kept & is_out).sum()):
            data.warnings.append(f"'{name}': {count} rows are left out, {why}.")
    if not (kept := kept & is_inside & (effort > 0)).any():
        raise data.fail(f"[tags.{name}] keeps no row of {table.source}. Change its settings.")
    peeled = data.all_years[-1] - data.years[-1]
    kept &= (later <= max(later[kept].max(), data.all_years[-1]) - peeled) & (
        year <= data.years[-1]
    )
    if not kept.any():
        return
    values = np.rint(recaptured) if tags.rounded else recaptured
    inputs.arrays[f"{name}_effort"], inputs.arrays[f"{name}_release"] = effort[kept], year[kept]
    inputs.series.append(
        Series(
            name,
            NegativeBinomial(),
            np.minimum(later[kept], data.years[-1]),
            values[kept],
            unit="recaptures",
            bins=np.minimum(age[kept], settings.ages[1]),
            bin_name="age at release",
            labels=[f"{year[i]}:{age[i]}:{later[i]}:{i + 1}" for i in np.flatnonzero(kept)],
        )
    )
