"""A study as users hold it: tables, findings, plots and files."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bayeshom.errors import InputError, look_up
from bayeshom.io.output import staged, write_csv, write_json
from bayeshom.parallel import exclusively
from bayeshom.report.formatting import readable, shown
from bayeshom.studies import study

if TYPE_CHECKING:
    from bayeshom.report.style import Figure


class Study(study.Study):
    """The result of a study, forecast or projection: `tables`, `table`, `findings`, `converged`."""

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes."""
        from bayeshom.report import study_plots

        return list(study_plots.plots_of(self))

    def plot(self, name: str | None = None) -> "Figure":
        """A matplotlib figure; by default the study's main one."""
        from bayeshom.report import study_plots

        return look_up("plot", name or next(iter(self.plots), ""), study_plots.plots_of(self))()

    @exclusively()
    def save(self, folder: str | Path, *, force: bool = False) -> None:
        """Write `<kind>.csv`, a CSV for each further table, the plots, `<kind>.json` and a page."""
        from bayeshom.report import page

        with staged(Path(folder), force, self._earlier_files(Path(folder))) as scratch:
            self._write_files(scratch)
            html = page.render(self.title, [page.study_section(self)])
            (scratch / f"{self.kind}.html").write_text(html, encoding="utf-8")

    def _earlier_files(self, folder: Path) -> list[str]:
        """The tables and plots of the study that this one would replace there."""
        if not (file := folder / f"{self.kind}.json").is_file():
            return []
        try:
            earlier = public(study.read_study(file))
        except InputError:
            return []
        ends = [f"{name}.csv" for name in earlier.tables if name.isidentifier()]
        return [f"{self.kind}_{end}" for end in (*ends, *(f"{n}.png" for n in earlier.plots))]

    def _write_files(self, folder: Path) -> None:
        for number, (name, table) in enumerate(self.tables.items()):
            is_marked = self.converged or "converged" in table
            write_csv(
                folder / (f"{self.kind}_{name}.csv" if number else f"{self.kind}.csv"),
                table if is_marked else table.assign(converged=False),
            )
        for name in self.plots:
            self.plot(name).savefig(folder / f"{self.kind}_{name}.png", dpi=110)
        write_json(folder / f"{self.kind}.json", study.as_json(self), indent=None)

    def __repr__(self) -> str:
        tables = [str(shown(table)) for table in readable(self.tables).values()]
        return "\n".join(
            [
                self.title
                + (
                    " (NOT CONVERGED)"
                    if not self.converged and "NOT CONVERGED" not in self.title
                    else ""
                ),
                *self.findings,
                *tables,
            ]
        )

    def _repr_html_(self) -> str:
        from bayeshom.report import page

        return page.render(self.title, [page.study_section(self, with_plots=False)], fragment=True)


def public(result: study.Study, fit_id: str = "") -> Study:
    return Study(**vars(replace(result, fit_id=fit_id)))
