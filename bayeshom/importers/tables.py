"""A production model's folder from tables of catch and indices."""

from pathlib import Path
from typing import Any

from bayeshom.importers.writing import write_model, write_priors
from bayeshom.io.folder import BUNDLED, ModelFolder
from bayeshom.io.reader import Layout, read_table
from bayeshom.io.table import Table, label


def from_tables(
    catch: Path, index: Path | None, folder: Path, title: str, decimal: Any = None
) -> list[str]:
    """A production model, from one table with a `catch` column or from two tables."""
    layout = Layout(decimal=decimal)
    table = read_table(catch, layout)
    named = [c for c in table.frame.columns if label(c).startswith(("catch", "landings", "yield"))]
    columns = list(table.frame.columns) if index else named[:1]
    if not columns:
        raise table.fail(
            "no column is named 'catch'. Rename it, or give the index apart with --index FILE."
        )
    indices = (
        read_table(index, layout)
        if index
        else Table(table.frame.drop(columns=columns), table.source, table.lines)
    )
    if indices.frame.columns.empty:
        raise table.fail("there is no index of abundance. Add its column, or give --index FILE.")
    catches = Table(table.frame[columns], table.source, table.lines)
    # Refused here, so that the message names the user's file and not the copy.
    years = catches.years
    catches.complete(years, columns)
    outside = indices.frame.notna().mul(~indices.frame.index.isin(years), axis=0)
    indices.refuse(
        outside, f"outside the catch years, {years[0]}-{years[-1]}. Remove it or extend the catch."
    )
    settings: dict[str, Any] = {
        "kind": "production",
        "title": title,
        "time": "continuous",
        "process_error": False,
    }
    if len(columns) > 1:
        settings["catch_columns"] = columns
    usual = ModelFolder.open(BUNDLED / "models/southern-schaefer").content["sampler"]
    write_model(folder, settings | {"sampler": usual}, {"catch": catches, "indices": indices})
    write_priors(folder, "southern-schaefer", {})
    (folder / "priors/published.toml").unlink()  # those are one paper's fixed values
    return [
        f"Catch, in tonnes: {' + '.join(columns)}. Indices: {', '.join(indices.frame.columns)}.",
        "The priors on intrinsic_growth and initial_depletion suit a long-lived pelagic fish in an "
        "old fishery. Review them in priors/default.toml.",
    ]
