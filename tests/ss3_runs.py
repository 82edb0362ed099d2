"""Stock Synthesis's stored runs, imported, and what their own summaries say."""

import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np

from bayeshom.importers.ss3.folder import as_optimised, from_ss3, saved_parameters
from bayeshom.importers.ss3.run import read_run, take_saved
from bayeshom.importers.writing import read_back
from bayeshom.inference.density.density import Density
from bayeshom.inference.point.saved_objective import objective_at
from bayeshom.io.ss3.saved import read_saved


def summary_of(run):
    """By label, in lower case: the value, and any standard error."""
    rows = re.findall(
        r"(?m)^(\S+) ([-\d.e+]+)(?: ([-\d.e+]+))?", (run / "ss_summary.sso").read_text()
    )
    return {label.lower(): (float(value), float(se or 0)) for label, value, se in rows}


def yearly(run, label, years, column=0):
    summary = summary_of(run)
    return np.array([summary.get(f"{label}_{year}", (np.nan, np.nan))[column] for year in years])


def saved_of(run):
    return read_saved(next(run.glob("*.par")))


def fbar_for(run):
    """Some ages of mean F, for a run whose starter file names none."""
    return None if read_run(run).starter.f_ages else (2, 5)


@cache
def imported(run, parent):
    folder = Path(parent) / "_".join(run.parts[-2:])
    folder.mkdir()
    from_ss3(run, folder, run.name, fbar_for(run), objective_at)
    return folder


def at_saved_parameters(run, folder):
    """The density as a point fit has it, and the saved point."""
    control = read_run(run)
    take_saved(control, saved_of(run))
    definition = as_optimised(read_back(folder, "published"))
    density = Density(definition)
    return density, density.unconstrain(saved_parameters(control, definition))


def edited_copy(run, folder, **edits):
    """Each edit is of the file whose name has that word, and is pairs of a pattern and new text."""
    shutil.copytree(
        run, folder, ignore=shutil.ignore_patterns("*.sso"), copy_function=shutil.copyfile
    )
    folder.chmod(0o755)
    for word, pairs in edits.items():
        path = next(folder.glob(f"*{word}*"))
        text = path.read_text()
        for pattern, new in zip(pairs[::2], pairs[1::2], strict=True):
            text, count = re.subn(pattern, new, text, count=1, flags=re.M)
            assert count, pattern
        path.write_text(text)
    return folder
